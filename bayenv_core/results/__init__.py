"""The jobs that write the result tables of a scan."""
