"""Poisson and negative binomial reports, whose uncertain mean is taken as a gamma.

An outbreak that starts from a few cases is often late and never very early, and a gamma has that shape. A log-normal
with the same moments has the opposite one: after a run of zeros it cannot believe how late the outbreak is.
"""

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
from epispec.jit import Pack, routine
from epispec.jit.packs import lanes_where, larger, smaller, sqrt, where
from epispec.numerics.elementary import fast_exp, fast_expm1, fast_log, fast_log1p
from epispec.numerics.families import NEGATIVE_BINOMIAL
from epispec.numerics.special import floored_log, stirling_error

_SUREST = 1e12  # a gamma's shape; rounding errors grow with it
_SMALL_SHAPE = 0.5


@routine
def over_gamma(own: Predictive, at: int) -> Pack:
    value, mean, excess = own.value[at], larger(own.mean[at], EMPTY), 0.0 * own.mean[at] + POISSON_LIKE
    if own.family[at] == NEGATIVE_BINOMIAL:
        excess = larger(1.0 / own.second[at], POISSON_LIKE)
    shape = smaller(1.0 / fast_expm1(set_spread(own, at, own.mean[at])), _SUREST)
    found, ratio, after = _integrate(value, mean, excess, shape, 0.0)
    # A small shape spreads the nodes too thinly for the moments. Those are then taken around the next one's peak.
    weight = smaller(2.0 - 2.0 * shape / _SMALL_SHAPE, 1.0)
    if own.family[at] == NEGATIVE_BINOMIAL and lanes_where(weight > 0.0):
        raised, next_ratio, _ = _integrate(value, mean, excess, shape, 1.0)
        other = fast_exp(raised - found)
        is_better = (weight > 0.0) & (other > 0.0) & (next_ratio > other)
        ratio = where(is_better, ratio + weight * (other - ratio), ratio)
        after = where(is_better, after + weight * (fast_log(next_ratio / other) - after), after)
    set_posterior(own, ratio, fast_log1p(1.0 / shape), after)
    return count_constant(value, excess) + found


@routine
def _integrate(value: Pack, mean: Pack, excess: Pack, shape: Pack, power: float) -> tuple[Pack, Pack, Pack]:
    """Of the gamma, the report's density and a power of the mean: the log total, the mean's factor, the log's variance.

    The nodes measure only how the integrand differs from the gamma with its peak, so a Poisson is exact.
    """
    # The peak over the log of the mean, as a multiple of the mean, solves a quadratic.
    square = shape * excess * mean
    linear, constant = shape + mean - square - power * excess * mean, shape + value + power
    root = sqrt(linear * linear + 4.0 * square * constant)
    ratio = where(linear > 0.0, 2.0 * constant / (linear + root), (root - linear) / (2.0 * square))
    peak = ratio * mean
    share = excess * peak / (1.0 + excess * peak)
    new_shape = shape * ratio + (value * excess + 1.0) * peak / (1.0 + excess * peak) ** 2
    width, zero = 1.0 / sqrt(new_shape), 0.0 * peak
    true_0, true_1, true_2, gamma_0, gamma_1, gamma_2 = zero, zero, zero, zero, zero, zero
    for node in range(NODES):
        step = smaller(width * NODE_AT[node], 50.0)
        rise, factor = fast_expm1(step), fast_exp(step)
        falls = (value + 1.0 / excess) * fast_log1p(larger(share * rise, -1.0 + 2e-16))
        true = fast_exp(shape * (step - ratio * rise) + (value + power) * step - falls + LOG_WEIGHTS[node])
        gamma = fast_exp(new_shape * (step - rise) + LOG_WEIGHTS[node])
        true_0, true_1, true_2 = true_0 + true, true_1 + true * factor, true_2 + true * factor * factor
        gamma_0, gamma_1, gamma_2 = gamma_0 + gamma, gamma_1 + gamma * factor, gamma_2 + gamma * factor * factor
    total, first, second, after = true_0 / gamma_0, true_1 / gamma_1, true_2 / gamma_2, fast_log1p(1.0 / new_shape)
    after = larger(after + fast_log(second * total / (first * first)), 0.2 * after)
    height = shape * (fast_log(ratio) - (ratio - 1.0)) + count_terms(value, floored_log(peak), peak, excess)
    volume = fast_log(total) + 0.5 * fast_log(shape / new_shape) + stirling_error(new_shape) - stirling_error(shape)
    return height + volume + power * fast_log(ratio), ratio * first / total, after
