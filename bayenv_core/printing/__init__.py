"""Writing result tables: the precision of each column, plain TSV files and tabix-indexed ones."""
