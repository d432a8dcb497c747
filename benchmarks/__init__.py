"""Benchmarks of epispec beside its peers, through the public API and the command line only."""
