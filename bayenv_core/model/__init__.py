"""The statistical model of docs/reference/method.md. It takes and returns arrays, and touches no files.

There are J populations and K standardised covariates Y. At a SNP, θ holds the populations' frequencies before
they are clipped to [0, 1], ε is the ancestral frequency, and ε(1−ε)Ω is the covariance of θ. The code calls
ε(1−ε) `scale`. X is θ − ε whitened. "The paper" is Günther and Coop (2013).
"""
