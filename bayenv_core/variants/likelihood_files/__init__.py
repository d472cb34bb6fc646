"""Tables of genotype likelihoods: ANGSD's beagle files, and the one that a run stores."""
