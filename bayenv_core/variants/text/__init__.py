"""Streaming a large text file, and finding the cells in its lines."""
