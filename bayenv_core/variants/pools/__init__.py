"""Readers of the read counts of pools, from pileup, sync, BAM and CRAM files."""
