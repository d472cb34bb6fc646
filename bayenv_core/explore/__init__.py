"""A look at the data before any scan: samples, diversity, structure and inversions."""
