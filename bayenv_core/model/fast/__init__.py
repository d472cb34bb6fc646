"""The default, fast scan: each block of SNPs is fitted, and the fit is then checked by Markov chains."""
