"""The data that every reader returns: blocks of SNPs with their counts, and why a record was dropped."""
