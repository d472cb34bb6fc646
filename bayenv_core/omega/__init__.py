"""The populations' covariance Ω: choosing its control SNPs, estimating it, and its files."""
