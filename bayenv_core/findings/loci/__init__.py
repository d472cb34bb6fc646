"""From the p-values of SNPs to the list of loci."""
