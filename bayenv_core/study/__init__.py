"""Reading a study's description: its config, populations, samples, covariates and offset scenarios."""
