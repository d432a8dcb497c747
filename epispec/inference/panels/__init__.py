"""A panel's fit, joint or separate, and its forecasts. What concerns one series is done by the code for one series."""
