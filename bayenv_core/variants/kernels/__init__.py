"""The readers' compiled parsers. They are imported only as a file is read, since numba is slow to load."""
