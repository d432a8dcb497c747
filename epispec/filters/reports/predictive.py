"""What the families share: their frame, the Gauss-Hermite nodes, and the probabilities of counts.

Each says what a report teaches in one form. The log of its mean, or the logit of a probability, was centre + spread * u
for a standard normal u. `shift` and `shrinkage` are u's mean and variance afterwards.
"""

import numpy as np

from epispec.jit import Frame, Ints, Lanes, Pack, inlined, routine
from epispec.jit.packs import absolute, larger, sqrt, where
from epispec.numerics.elementary import fast_log, fast_log1p
from epispec.numerics.families import BETA_BINOMIAL, BINOMIAL
from epispec.numerics.special import HALF_LOG_TWO_PI, log_factorial, log_rising

# The two binomial families where the size is known, and the probability follows the state.
KNOWN_SIZE = 16  # added to the family
CHANCE, BETA_CHANCE = BINOMIAL + KNOWN_SIZE, BETA_BINOMIAL + KNOWN_SIZE

NODES = 9
NODE_AT, _WEIGHTS = np.polynomial.hermite_e.hermegauss(NODES)
LOG_WEIGHTS = np.log(_WEIGHTS) + NODE_AT**2 / 2 - HALF_LOG_TWO_PI
EMPTY = 1e-100  # a mean below this is none
POISSON_LIKE = 1e-18  # one over a size


class Predictive(Frame):
    """Reports, each with what the rows before it say of its mean."""

    family: Ints
    value: Lanes
    mean: Lanes
    mean_variance: Lanes
    first: Lanes  # the distribution's arguments, at the state's mean
    second: Lanes
    third: Lanes
    elasticity: Lanes  # of a rounded normal's variance, by its mean
    log_normal: Lanes  # the share of the doubt about the mean that comes from a factor such as exp(x)
    log_density: Lanes

    # Of the report in hand, a row each.
    centre: Lanes
    spread: Lanes
    excess: Lanes  # a count's variance is mean + excess * mean^2
    scale: Lanes  # the mean's derivative by its log or logit
    shift: Lanes  # u's mean, given the report
    shrinkage: Lanes  # u's variance, likewise
    mirrored: Lanes  # how far it is the misses, and not the hits, that move in proportion to the state
    blur: Lanes  # the part of a rounded normal's mean's variance that is counted with its own
    hits: Lanes  # a beta's two shapes
    misses: Lanes
    nodes: Lanes
    weights: Lanes


@inlined
def count_terms(value: Pack, log_mean: Pack, mean: Pack, excess: Pack) -> Pack:
    """The part of a count's log probability that depends on its mean."""
    return value * log_mean - (value + 1.0 / excess) * fast_log1p(larger(excess * mean, -1.0 + 2e-16))


@routine
def count_constant(value: Pack, excess: Pack) -> Pack:
    size = absolute(1.0 / excess)
    base = where(excess > 0.0, size, larger(size - value + 1.0, 1e-300))
    return log_rising(base, value) + value * fast_log(base / size) - log_factorial(value)


@inlined
def set_spread(own: Predictive, at: int, scale: Pack) -> Pack:
    """Returns the variance of the log or the logit."""
    own.scale[0] = larger(scale, EMPTY)
    relative = where(scale > EMPTY, own.mean_variance[at] / own.scale[0] / own.scale[0], 0.0)
    variance = fast_log1p(larger(relative, 1e-40))
    own.spread[0] = sqrt(variance)
    return variance


@inlined
def set_posterior(own: Predictive, ratio: Pack, before: Pack, after: Pack) -> None:
    """From the factor by which the mean changes, and the variances of the logs that its moments match."""
    own.shift[0] = (fast_log(ratio) + 0.5 * (before - after)) / own.spread[0]
    own.shrinkage[0] = larger(after / before, 1e-12)
