"""Marginal likelihoods, by expectation propagation (EP) at each node of a grid for ε.

EP replaces each population's likelihood by a Gaussian factor, its "site". The "cavity" is the approximate
posterior of θⱼ without that site, and the "tilted" distribution is the cavity times the true likelihood.
"""
