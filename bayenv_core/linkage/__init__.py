"""Which SNPs are linked, as told by their allele frequencies."""
