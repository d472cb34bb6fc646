"""SIMD arithmetic, with one SNP in each lane (element) of the CPU's vectors.

A "batch" is the SNPs of one vector. Shapes in comments leave out the last axis, which is the lanes. `size` in
a shape is the number of populations, padded to a multiple of 4.
"""
