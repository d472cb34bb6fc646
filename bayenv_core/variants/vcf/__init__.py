"""VCF and BCF files: their records, and the genotypes, likelihoods or read depths in them."""
