"""Reading the populations table and the samples table, in each of the layouts that users have."""
