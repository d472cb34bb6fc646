"""The populations table and the samples table, in each layout that people have them in."""
