"""A model joined to the compiled kernels: what simulators and estimators share."""
