"""The tests, and measuring them at real and at simulated SNPs."""
