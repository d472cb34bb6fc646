"""Whether the genes of a pathway or a GO term hold more of the evidence than others do."""
