"""The covariates, from the tables' columns or from rasters."""
