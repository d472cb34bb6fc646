"""Reading GeoTIFFs: bands by name, and values at points or on a grid. rasterio is imported on first use."""
