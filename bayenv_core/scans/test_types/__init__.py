"""The types of test, one to a file. `base.py` defines their interface, and `registry.py` lists them."""
