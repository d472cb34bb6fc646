"""How many selected events the list of loci finds on whole chromosomes, beside LFMM2 and RDA."""
