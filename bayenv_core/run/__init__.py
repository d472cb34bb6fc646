"""What happens around the jobs: a study's check, its plan for Snakemake, and a run's supervision."""
