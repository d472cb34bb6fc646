"""Finds linked and sex-linked stretches, and the background that is left for estimating Ω and the null."""
