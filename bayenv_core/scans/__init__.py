"""Running the tests in chunks: on the study's SNPs, and on simulated SNPs for their null distributions."""
