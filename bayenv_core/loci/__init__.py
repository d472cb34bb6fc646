"""The list of loci: finding them, checking them and describing them."""
