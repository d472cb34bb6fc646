"""Quick checks of a study, made before any job runs."""
