"""How often artefacts of genotyping, and true loci, are flagged."""
