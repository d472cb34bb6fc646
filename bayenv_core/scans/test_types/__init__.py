"""A file for each type of test. `registry.py` lists them."""
