"""What every reader hands on: blocks of SNPs with their counts, and the fate of each record."""
