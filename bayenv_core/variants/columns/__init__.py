"""Which sample or pool each column of a file of variants is."""
