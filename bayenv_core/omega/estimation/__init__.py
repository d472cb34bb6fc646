"""Estimating Ω and the ancestral shape from control SNPs."""
