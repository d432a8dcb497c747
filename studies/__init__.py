"""Simulation studies and fits, through epispec's public API. See docs/papers.md and docs/calibration.md."""
