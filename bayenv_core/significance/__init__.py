"""From a scan's statistics to ranks, p-values and q-values."""
