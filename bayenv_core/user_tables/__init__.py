"""Parsing the tables that users write, whatever their encoding, separator, header and number format."""
