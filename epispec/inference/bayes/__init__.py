"""Posteriors: priors, the sampler, and the convergence of its chains."""
