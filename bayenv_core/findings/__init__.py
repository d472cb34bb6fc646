"""Turns each test's scan into ranks, p-values, candidates, regions and tracks, and lists the loci."""
