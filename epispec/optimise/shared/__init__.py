"""Many likelihoods that share some parameters, and each have others to themselves. Costs grow as their number."""
