"""Reading the covariates from table columns or raster bands, and checking them for collinearity."""
