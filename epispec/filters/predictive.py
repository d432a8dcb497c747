"""The probability of a report under its own distribution, when the mean that it rests on is uncertain.

The log of that mean, or the logit of a probability, is normal: centre + spread * u, for a standard normal u. The
integral over u is by Gauss-Hermite nodes around the integrand's peak, and also gives u's moments given the report.

A binomial's uncertain size is a count, which a real number cannot stand for when it is small. It is taken as a
negative binomial, Poisson or binomial with the same mean and variance (Katz's family), which thinning leaves in place.
"""

import math

import numpy as np

from epispec.jit import Frame, Ints, Lanes, Mask, Pack, inlined, kernel, routine
from epispec.jit.packs import absolute, lanes_where, larger, smaller, sqrt, where
from epispec.numerics.elementary import fast_exp, fast_log, fast_log1p
from epispec.numerics.families import BETA_BINOMIAL, BINOMIAL, LOGNORMAL, NEGATIVE_BINOMIAL, POISSON, ROUNDED_NORMAL
from epispec.numerics.special import HALF_LOG_TWO_PI, floored_log, log_factorial, log_normal_mass, log_rising, softplus

# The two binomial families where the size is known, and the probability follows the state.
KNOWN_SIZE = 16  # added to the family
_CHANCE, _BETA_CHANCE = BINOMIAL + KNOWN_SIZE, BETA_BINOMIAL + KNOWN_SIZE

NODES = 9
_AT, _WEIGHTS = np.polynomial.hermite_e.hermegauss(NODES)
_LOG_WEIGHTS = np.log(_WEIGHTS) + _AT**2 / 2 - HALF_LOG_TWO_PI
_STEPS_TO_PEAK = 3  # always taken, so that the result is a smooth function of the parameters
_MOST_STEPS = 60
EMPTY = 1e-100  # a mean below this is none
_POISSON_LIKE = 1e-18  # one over a size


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
    log_density: Lanes

    # Of the report in hand, a row each.
    centre: Lanes
    spread: Lanes
    excess: Lanes  # a count's variance is mean + excess * mean^2
    scale: Lanes  # the mean's derivative by its log or logit
    shift: Lanes  # u's mean, given the report
    shrinkage: Lanes  # u's variance, likewise
    nodes: Lanes
    weights: Lanes


@inlined
def _count_terms(value: Pack, log_mean: Pack, mean: Pack, excess: Pack) -> Pack:
    """The part of a count's log probability that depends on its mean."""
    return value * log_mean - (value + 1.0 / excess) * fast_log1p(larger(excess * mean, -1.0 + 2e-16))


@routine
def _count_constant(value: Pack, excess: Pack) -> Pack:
    size = absolute(1.0 / excess)
    base = where(excess > 0.0, size, larger(size - value + 1.0, 1e-300))
    return log_rising(base, value) + value * fast_log(base / size) - log_factorial(value)


@routine
def _rounded_normal(own: Predictive, at: int, level: Pack) -> Pack:
    """Its variance follows the mean as a constant, a line or a square would, or as a blend of two of these."""
    ratio, power = fast_exp(smaller(level, 300.0)), own.elasticity[at]
    blend = where(power < 1.0, 1.0 - power + power * ratio, ratio * (2.0 - power + (power - 1.0) * ratio))
    growth = where((power < 0.0) | (power > 2.0), fast_exp(smaller(power * level, 600.0)), blend)
    sd, gap = larger(own.second[at] * sqrt(growth), 1e-30), own.value[at] - own.mean[at] * ratio
    return log_normal_mass(where(own.value[at] < 0.5, -1e150, (gap - 0.5) / sd), (gap + 0.5) / sd)


@routine
def _integrand(own: Predictive, at: int, u: Pack) -> Pack:
    """Its logarithm, without the terms that u does not change."""
    family, value, level = own.family[at], own.value[at], own.centre[0] + own.spread[0] * u
    if family in (POISSON, NEGATIVE_BINOMIAL):
        found = _count_terms(value, level, fast_exp(smaller(level, 600.0)), own.excess[0])
    elif family == LOGNORMAL:
        gap = (floored_log(value) - level) / own.second[at] + 0.5 * own.second[at]
        found = -0.5 * gap * gap
    elif family == ROUNDED_NORMAL:
        found = _rounded_normal(own, at, level)
    elif family == _CHANCE:
        found = value * level - own.first[at] * softplus(level)
    else:
        log_miss, concentration = -softplus(level), own.third[at]
        log_hit = level + log_miss
        if family == BETA_BINOMIAL:  # here u is the beta's, and no normal
            beta = concentration * (own.second[at] * level + log_miss)
            return beta + _count_terms(value, log_hit, own.first[at] * fast_exp(log_hit), own.excess[0])
        misses = own.first[at] - value
        found = log_rising(larger(concentration * fast_exp(log_hit), EMPTY), value) + value * log_hit
        found += log_rising(larger(concentration * fast_exp(log_miss), EMPTY), misses) + misses * log_miss
    return found - 0.5 * u * u


@routine
def _integrate(own: Predictive, at: int, guess: Pack, guess_variance: Pack) -> Pack:
    """The log of the integral. `guess` is the level that the report alone suggests."""
    spread = own.spread[0]
    precision = 1.0 + spread * spread / guess_variance
    peak, width = spread * (guess - own.centre[0]) / guess_variance / precision, 1.0 / sqrt(precision)
    moving = peak == peak
    for step in range(_MOST_STEPS):
        h = 0.5 * smaller(width, 1.0 / spread)
        below, here, above = _integrand(own, at, peak - h), _integrand(own, at, peak), _integrand(own, at, peak + h)
        curvature = larger((2.0 * here - below - above) / (h * h), 0.25)
        longest = larger(2.0 / spread, width)
        move = larger(smaller((above - below) / (2.0 * h * curvature), longest), -longest)
        peak, width = where(moving, peak + move, peak), where(moving, 1.0 / sqrt(curvature), width)
        if step + 1 >= _STEPS_TO_PEAK:
            moving &= absolute(move) > 0.1 * width
            if not lanes_where(moving):
                break
    top = 0.0 * peak - math.inf
    for node in range(NODES):
        own.nodes[node] = peak + width * _AT[node]
        own.weights[node] = _integrand(own, at, own.nodes[node]) + _LOG_WEIGHTS[node]
        top = larger(own.weights[node], top)
    total, first, second = 0.0 * peak, 0.0 * peak, 0.0 * peak
    for node in range(NODES):
        own.weights[node] = fast_exp(own.weights[node] - top)
        total += own.weights[node]
        first += own.weights[node] * _AT[node]
        second += own.weights[node] * _AT[node] ** 2
    for node in range(NODES):
        own.weights[node] /= total
    own.shift[0] = peak + width * first / total
    own.shrinkage[0] = width * width * larger(second / total - (first / total) ** 2, 1e-6)
    return top + floored_log(total * width)


@inlined
def _set_spread(own: Predictive, at: int, scale: Pack) -> Pack:
    """Returns the variance of the log or the logit."""
    own.scale[0] = larger(scale, EMPTY)
    relative = where(scale > EMPTY, own.mean_variance[at] / own.scale[0] / own.scale[0], 0.0)
    variance = fast_log1p(larger(relative, 1e-40))
    own.spread[0] = sqrt(variance)
    return variance


@routine
def _over_log_mean(own: Predictive, at: int) -> Pack:
    family, value, mean, second = own.family[at], own.value[at], own.mean[at], own.second[at]
    variance, level = _set_spread(own, at, mean), floored_log(mean)
    own.centre[0] = level - 0.5 * variance
    if family == LOGNORMAL:
        constant = where(value > 0.0, -floored_log(value * second) - HALF_LOG_TWO_PI, -math.inf)
        return constant + _integrate(own, at, floored_log(value) + 0.5 * second * second, second * second)
    # A zero says only that the mean is not large.
    guess = where(value > 0.0, floored_log(value), own.centre[0] - softplus(own.centre[0]))
    if family == ROUNDED_NORMAL:
        own.centre[0] -= level
        return _integrate(own, at, guess - level, smaller((second * second + 1 / 12) / (mean * mean), 1.0))
    own.excess[0] = larger(1.0 / second, _POISSON_LIKE) if family == NEGATIVE_BINOMIAL else 0.0 * mean + _POISSON_LIKE
    found = _integrate(own, at, guess, 1.0 / (value + 0.5) + own.excess[0])
    return _count_constant(value, own.excess[0]) + found


@routine
def _over_logit(own: Predictive, at: int) -> Pack:
    value, size, chance = own.value[at], own.first[at], own.second[at]
    variance = _set_spread(own, at, own.mean[at] * (1.0 - chance))
    own.centre[0] = floored_log(chance) - floored_log(1.0 - chance) - variance * (0.5 - chance)
    hits, misses = value + 0.5, larger(size - value, 0.0) + 0.5
    constant = log_factorial(size) - log_factorial(value) - log_factorial(larger(size - value, -1.0 + 1e-9))
    guess_variance = 1.0 / hits + 1.0 / misses
    if own.family[at] == _BETA_CHANCE:
        constant -= log_rising(own.third[at], size)
        guess_variance *= (size + own.third[at]) / (1.0 + own.third[at])
    guess = where(value > 0.0, fast_log(hits / misses), smaller(own.centre[0], fast_log(hits / misses)))
    return where(size > value - 1.0, constant + _integrate(own, at, guess, guess_variance), -math.inf)


@inlined
def _unreported(own: Predictive, at: int, chance: Pack) -> Pack:
    """The mean of the size less the report, given the report."""
    size, excess = own.first[at], own.excess[0]
    return (1.0 - chance) * size * larger(1.0 + excess * own.value[at], 0.0) / larger(1 + excess * size * chance, EMPTY)


@routine
def _log_beta(first: Pack, second: Pack) -> Pack:
    """Accurate however large the second is."""
    return log_factorial(first) - fast_log(first) - log_rising(second, first) - first * fast_log(second)


@routine
def _over_beta(own: Predictive, at: int) -> Pack:
    value, size, chance, concentration = own.value[at], own.first[at], own.second[at], own.third[at]
    chance = smaller(larger(chance, 1e-15), 1.0 - 1e-15)
    hits, misses = concentration * chance, concentration * (1.0 - chance)
    own.centre[0], own.spread[0] = fast_log(hits / misses), sqrt(1.0 / hits + 1.0 / misses)
    seen, unseen = hits + value, misses + larger(size - value, 0.0)
    guess_variance = 1.0 / (value + 0.5) + larger(own.excess[0], 0.0)
    found = _integrate(own, at, fast_log(seen / unseen), guess_variance)
    # A beta's logit has long tails. So the nodes' error is taken from the beta that has the same peak.
    unseen, stand_in = seen * fast_exp(-own.centre[0] - own.spread[0] * own.nodes[NODES // 2]), 0.0 * size
    log_beta = _log_beta(seen, unseen)
    for node in range(NODES):
        level = own.centre[0] + own.spread[0] * own.nodes[node]
        stand_in += fast_exp(seen * level - (seen + unseen) * softplus(level) - log_beta + _LOG_WEIGHTS[node])
    width = (own.nodes[NODES - 1] - own.nodes[0]) / (_AT[NODES - 1] - _AT[0])
    return found - floored_log(stand_in * width) + value * floored_log(size) - _log_beta(hits, misses)


@routine
def _over_size(own: Predictive, at: int) -> Pack:
    value, mean, size = own.value[at], own.mean[at], larger(own.first[at], EMPTY)
    relative = where(mean > EMPTY, own.mean_variance[at] / mean / mean, 0.0)
    excess = relative - 1.0 / size
    excess = where(relative > 0.0, larger(excess, -1.0 / larger(value, 1.0)), excess)  # never rules out the report
    own.excess[0] = where(absolute(excess) < _POISSON_LIKE, _POISSON_LIKE, excess)
    if own.family[at] == BINOMIAL:
        found = _count_terms(value, floored_log(mean), mean, own.excess[0])
        rest = _unreported(own, at, own.second[at])
        square = rest * rest
    else:
        found, rest, square = _over_beta(own, at), 0.0 * mean, 0.0 * mean
        for node in range(NODES):
            part = _unreported(own, at, fast_exp(-softplus(-own.centre[0] - own.spread[0] * own.nodes[node])))
            rest += own.weights[node] * part
            square += own.weights[node] * part * part
    rest_variance = rest + square * (1.0 + own.excess[0] / larger(1.0 + own.excess[0] * value, 1e-12)) - rest * rest
    total, before = larger(value + rest, 1e-12 * size), _set_spread(own, at, mean)
    after = fast_log1p(larger(rest_variance, 0.0) / total / total)
    own.shift[0] = (fast_log(total / size) + 0.5 * (before - after)) / own.spread[0]
    own.shrinkage[0] = larger(after / before, 1e-12)
    return where((relative > 0.0) | (size > value - 1.0), found + _count_constant(value, own.excess[0]), -math.inf)


@inlined
def _is_valid(own: Predictive, at: int) -> Mask:
    family, first, second = own.family[at], own.first[at], own.second[at]
    valid = (absolute(own.mean[at]) < math.inf) & (own.mean_variance[at] < math.inf)
    if family == ROUNDED_NORMAL:
        return valid & (second >= 0.0)
    valid &= first >= 0.0
    if family in (NEGATIVE_BINOMIAL, LOGNORMAL):
        valid &= second > 0.0
    elif family != POISSON:
        valid &= (second >= 0.0) & (second <= 1.0)
    if family in (BETA_BINOMIAL, _BETA_CHANCE):
        valid &= own.third[at] > 0.0
    return valid


@routine
def score(own: Predictive, at: int) -> None:
    """Sets the report's log density, which is NaN for arguments out of range; and what the report says of u."""
    family = own.family[at]
    if family in (BINOMIAL, BETA_BINOMIAL):
        found = _over_size(own, at)
    elif family in (_CHANCE, _BETA_CHANCE):
        found = _over_logit(own, at)
    else:
        found = _over_log_mean(own, at)
    if family != ROUNDED_NORMAL:
        found = where(own.mean[at] > 0.0, found, where(own.value[at] > 0.0, -math.inf, 0.0))
    own.log_density[at] = where(_is_valid(own, at), found, math.nan)


@kernel
def score_all(own: Predictive, count: int) -> None:
    for at in range(count):
        score(own, at)
