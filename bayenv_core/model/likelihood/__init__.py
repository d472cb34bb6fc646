"""The likelihood L of one population's data, evaluated for a SIMD vector of SNPs at once."""
