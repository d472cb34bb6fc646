"""Export a study to Bayenv2 or BayPass, and read and write Bayenv2's files for the `bayenv2` command."""
