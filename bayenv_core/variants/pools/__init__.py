"""The reads of pools: pileup, sync, BAM and CRAM files."""
