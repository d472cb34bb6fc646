"""Three other methods on the same SNPs: RDA, LFMM2 and pcadapt."""

METHODS = "rda", "lfmm2", "pcadapt"
