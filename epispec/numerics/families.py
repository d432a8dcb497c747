"""How the log-scale filter scores an observation. A distribution names its family: see `filters/reports/`."""

GAUSSIAN = 0  # by its mean and variance, with an additive update
POISSON = 1
NEGATIVE_BINOMIAL = 2
BINOMIAL = 3
BETA_BINOMIAL = 4
LOGNORMAL = 5
ROUNDED_NORMAL = 6

# The wide distribution of its outliers: see `distributions/outliers.py`.
WIDE_COUNT, WIDE_POSITIVE, WIDE_REAL = range(3)
OUTLIER_SDS = 10.0  # the scale of the last
