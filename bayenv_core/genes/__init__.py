"""Genes, windows and gene sets."""
