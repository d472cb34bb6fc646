"""Readers for every input format of variants, which turn a file into blocks of SNPs with allele counts."""
