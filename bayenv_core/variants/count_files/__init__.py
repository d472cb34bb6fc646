"""Files of allele counts: our count table, and Bayenv2's and BayPass's files."""
