"""Reports whose mean is log-normal, or whose probability is logit-normal: nodes around the integrand's peak."""

import math

from epispec.filters.reports.predictive import (
    BETA_CHANCE,
    CHANCE,
    EMPTY,
    LOG_WEIGHTS,
    NODE_AT,
    NODES,
    POISSON_LIKE,
    Predictive,
    count_constant,
    count_terms,
    set_spread,
)
from epispec.jit import Pack, routine
from epispec.jit.packs import absolute, lanes_where, larger, smaller, sqrt, where
from epispec.numerics.elementary import fast_exp, fast_expm1, fast_log, fast_log1p
from epispec.numerics.families import BETA_BINOMIAL, LOGNORMAL, NEGATIVE_BINOMIAL, POISSON, ROUNDED_NORMAL
from epispec.numerics.special import HALF_LOG_TWO_PI, floored_log, log_factorial, log_normal_mass, log_rising, softplus

_STEPS_TO_PEAK = 3  # always taken, so that the result is a smooth function of the parameters
_MOST_STEPS = 60
_BLUR = 0.25  # a variance, in counts


@routine
def _rounded_normal(own: Predictive, at: int, level: Pack) -> Pack:
    """Its variance follows the mean as a constant, a line or a square would, or as a blend of two of these."""
    ratio, power = fast_exp(smaller(level, 300.0)), own.elasticity[at]
    blend = where(power < 1.0, 1.0 - power + power * ratio, ratio * (2.0 - power + (power - 1.0) * ratio))
    growth = where((power < 0.0) | (power > 2.0), fast_exp(smaller(power * level, 600.0)), blend)
    sd, gap = sqrt(own.second[at] ** 2 * growth + own.blur[0] + 1e-60), own.value[at] - own.mean[at] * ratio
    return log_normal_mass(where(own.value[at] < 0.5, -1e150, (gap - 0.5) / sd), (gap + 0.5) / sd)


@routine
def _integrand(own: Predictive, at: int, u: Pack) -> Pack:
    """Its logarithm, without the terms that u does not change."""
    family, value, level = own.family[at], own.value[at], own.centre[0] + own.spread[0] * u
    if family == LOGNORMAL:
        gap = (floored_log(value) - level) / own.second[at] + 0.5 * own.second[at]
        found = -0.5 * gap * gap
    elif family in (POISSON, NEGATIVE_BINOMIAL):
        found = count_terms(value, level, fast_exp(smaller(level, 300.0)), own.excess[0])
    elif family == ROUNDED_NORMAL:
        found = _rounded_normal(own, at, level)
    elif family == CHANCE:
        found = value * level - own.first[at] * softplus(level)
    else:
        log_miss, concentration = -softplus(level), own.third[at]
        log_hit = level + log_miss
        if family == BETA_BINOMIAL:  # here u is the beta's, and no normal
            beta = own.hits[0] * log_hit + own.misses[0] * log_miss
            return beta + count_terms(value, log_hit, own.first[at] * fast_exp(log_hit), own.excess[0])
        misses = own.first[at] - value
        found = log_rising(larger(concentration * fast_exp(log_hit), EMPTY), value) + value * log_hit
        found += log_rising(larger(concentration * fast_exp(log_miss), EMPTY), misses) + misses * log_miss
    return found - 0.5 * u * u


@routine
def integrate(own: Predictive, at: int, guess: Pack, guess_variance: Pack) -> Pack:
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
        own.nodes[node] = peak + width * NODE_AT[node]
        own.weights[node] = _integrand(own, at, own.nodes[node]) + LOG_WEIGHTS[node]
        top = larger(own.weights[node], top)
    total, first, second = 0.0 * peak, 0.0 * peak, 0.0 * peak
    for node in range(NODES):
        own.weights[node] = fast_exp(own.weights[node] - top)
        total += own.weights[node]
        first += own.weights[node] * NODE_AT[node]
        second += own.weights[node] * NODE_AT[node] ** 2
    for node in range(NODES):
        own.weights[node] /= total
    own.shift[0] = peak + width * first / total
    own.shrinkage[0] = width * width * larger(second / total - (first / total) ** 2, 1e-6)
    return top + floored_log(total * width)


@routine
def over_log_mean(own: Predictive, at: int) -> Pack:
    family, value, mean, second = own.family[at], own.value[at], own.mean[at], own.second[at]
    variance, level = set_spread(own, at, mean), floored_log(mean)
    own.centre[0] = level - 0.5 * variance
    if family == LOGNORMAL:
        constant = where(value > 0.0, -floored_log(value * second) - HALF_LOG_TWO_PI, -math.inf)
        return constant + integrate(own, at, floored_log(value) + 0.5 * second * second, second * second)
    # A zero says only that the mean is not large.
    guess = where(value > 0.0, floored_log(value), own.centre[0] - softplus(own.centre[0]))
    # With a small sd the integrand is a box, which nodes cannot measure. So some of the mean's variance blurs it.
    spread, uncertain = own.spread[0], where(mean > EMPTY, own.mean_variance[at], 0.0)
    wanted = _BLUR * fast_exp(-((second * second / _BLUR) ** 2))
    own.blur[0] = wanted * uncertain / (uncertain + 2.0 * wanted + EMPTY)
    kept = 1.0 - own.blur[0] / (uncertain + EMPTY)
    variance = fast_log1p(kept * fast_expm1(variance))
    own.centre[0], own.spread[0] = -0.5 * variance, sqrt(variance)
    found = integrate(own, at, guess - level, smaller((second * second + own.blur[0] + 1 / 12) / (mean * mean), 1.0))
    own.spread[0], own.shift[0], own.shrinkage[0] = (
        spread,
        own.shift[0] * sqrt(kept),
        1.0 - kept * (1.0 - own.shrinkage[0]),
    )
    return found


@routine
def count_over_log_mean(own: Predictive, at: int) -> Pack:
    """For a Poisson or a negative binomial."""
    value, excess = own.value[at], 0.0 * own.mean[at] + POISSON_LIKE
    if own.family[at] == NEGATIVE_BINOMIAL:
        excess = larger(1.0 / own.second[at], POISSON_LIKE)
    own.excess[0], own.centre[0] = excess, floored_log(own.mean[at]) - 0.5 * set_spread(own, at, own.mean[at])
    guess = where(value > 0.0, floored_log(value), own.centre[0] - softplus(own.centre[0]))
    return count_constant(value, excess) + integrate(own, at, guess, excess + 1.0 / (value + 0.5))


@routine
def over_logit(own: Predictive, at: int) -> Pack:
    value, size, chance = own.value[at], own.first[at], own.second[at]
    variance = set_spread(own, at, own.mean[at] * (1.0 - chance))
    own.centre[0] = floored_log(chance) - floored_log(1.0 - chance) - variance * (0.5 - chance)
    hits, misses = value + 0.5, larger(size - value, 0.0) + 0.5
    constant = log_factorial(size) - log_factorial(value) - log_factorial(larger(size - value, -1.0 + 1e-9))
    guess_variance = 1.0 / hits + 1.0 / misses
    if own.family[at] == BETA_CHANCE:
        constant -= log_rising(own.third[at], size)
        guess_variance *= (size + own.third[at]) / (1.0 + own.third[at])
    guess = where(value > 0.0, fast_log(hits / misses), smaller(own.centre[0], fast_log(hits / misses)))
    return where(size > value - 1.0, constant + integrate(own, at, guess, guess_variance), -math.inf)
