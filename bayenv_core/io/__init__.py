"""Opening text, reading the tables that people type, and writing results."""
