"""Binomial and beta-binomial reports of an uncertain count, which a real number cannot stand for when it is small.

It is taken as the negative binomial, Poisson or binomial with its mean and variance (Katz's family). A share of such a
count is of the same family.
"""

import math

from epispec.filters.reports.over_normal import integrate
from epispec.filters.reports.predictive import (
    EMPTY,
    LOG_WEIGHTS,
    NODE_AT,
    NODES,
    POISSON_LIKE,
    Predictive,
    count_constant,
    count_terms,
    set_posterior,
    set_spread,
)
from epispec.jit import Pack, inlined, routine
from epispec.jit.packs import absolute, larger, smaller, sqrt, where
from epispec.numerics.elementary import fast_exp, fast_log, fast_log1p
from epispec.numerics.families import BINOMIAL
from epispec.numerics.special import floored_log, log_factorial, log_rising, softplus

_FEWEST_MISSES = 0.1  # a beta's second shape


@inlined
def _unreported(own: Predictive, at: int, chance: Pack) -> Pack:
    """The mean of the size less the report, given the report."""
    size, excess = own.first[at], own.excess[0]
    return (1.0 - chance) * size * larger(1.0 + excess * own.value[at], 0.0) / larger(1 + excess * size * chance, EMPTY)


@routine
def _log_beta(first: Pack, second: Pack) -> Pack:
    """Accurate however large either is."""
    first, second = smaller(first, second), larger(first, second)
    return log_factorial(first) - fast_log(first) - log_rising(second, first) - first * fast_log(second)


@routine
def over_beta(own: Predictive, at: int) -> Pack:
    value, size, chance, concentration = own.value[at], own.first[at], own.second[at], own.third[at]
    chance = smaller(larger(chance, 1e-15), 1.0)
    hits, few_misses = concentration * chance, concentration * (1.0 - chance)
    # A beta that piles up at 1 is split into a broader one and a chance of exactly 1, with the same mean.
    misses = few_misses + _FEWEST_MISSES * fast_exp(-few_misses / _FEWEST_MISSES)
    broad = few_misses * (hits + misses) / (misses * concentration)
    own.hits[0], own.misses[0] = hits, misses
    own.centre[0], own.spread[0] = fast_log(hits / misses), sqrt(1.0 / hits + 1.0 / misses)
    seen, unseen = hits + value, misses + larger(size - value, 0.0)
    guess_variance = 1.0 / (value + 0.5) + larger(own.excess[0], 0.0)
    found = integrate(own, at, fast_log(seen / unseen), guess_variance)
    # A beta's logit has long tails. So the nodes' error is taken from the beta with the same peak and curvature.
    width = (own.nodes[NODES - 1] - own.nodes[0]) / (NODE_AT[NODES - 1] - NODE_AT[0])
    odds, curvature = fast_exp(own.centre[0] + own.spread[0] * own.nodes[NODES // 2]), (width * own.spread[0]) ** -2
    seen = where(value > 0.0, curvature * (1.0 + odds), hits)
    unseen = seen / odds
    log_beta, stand_in = _log_beta(seen, unseen), 0.0 * size
    for node in range(NODES):
        level = own.centre[0] + own.spread[0] * own.nodes[node]
        stand_in += fast_exp(seen * level - (seen + unseen) * softplus(level) - log_beta + LOG_WEIGHTS[node])
    found += floored_log(broad) - floored_log(stand_in * width) + value * floored_log(size) - _log_beta(hits, misses)
    whole = where(
        broad < 1.0 - 1e-12,
        floored_log(1.0 - broad) + count_terms(value, floored_log(size), size, own.excess[0]),
        -1e300,
    )
    total = larger(found, whole) + softplus(-absolute(found - whole))
    for node in range(NODES):
        own.weights[node] *= fast_exp(found - total)
    return total


@routine
def over_size(own: Predictive, at: int) -> Pack:
    value, mean, size = own.value[at], own.mean[at], larger(own.first[at], EMPTY)
    relative = where(mean > EMPTY, own.mean_variance[at] / mean / mean, 0.0)
    excess = relative - 1.0 / size
    excess = where(relative > 0.0, larger(excess, -1.0 / larger(value, 1.0)), excess)  # never rules out the report
    own.excess[0] = where(absolute(excess) < POISSON_LIKE, POISSON_LIKE, excess)
    if own.family[at] == BINOMIAL:
        found = count_terms(value, floored_log(mean), mean, own.excess[0])
        rest = _unreported(own, at, own.second[at])
        square = rest * rest
    else:
        found, rest, square = over_beta(own, at), 0.0 * mean, 0.0 * mean
        for node in range(NODES):
            part = _unreported(own, at, fast_exp(-softplus(-own.centre[0] - own.spread[0] * own.nodes[node])))
            rest += own.weights[node] * part
            square += own.weights[node] * part * part
    rest_variance = rest + square * (1.0 + own.excess[0] / larger(1.0 + own.excess[0] * value, 1e-12)) - rest * rest
    total, before = larger(value + rest, 1e-12 * size), set_spread(own, at, mean)
    set_posterior(own, total / size, before, fast_log1p(larger(rest_variance, 0.0) / total / total))
    return where((relative > 0.0) | (size > value - 1.0), found + count_constant(value, own.excess[0]), -math.inf)
