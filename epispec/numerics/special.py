"""Logarithms of the gamma function and of normal probabilities, for packs."""

import math

from epispec.jit import Pack, inlined, routine
from epispec.jit.packs import absolute, lane, lane_count, lanes_where, larger, where, with_lane
from epispec.numerics.elementary import fast_exp, fast_log, fast_log1p

HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_SHIFT = 8  # from here on, Stirling's series is good to 1e-12


@inlined
def floored_log(x: Pack) -> Pack:
    """Finite at zero, so that zero times it is zero."""
    return fast_log(larger(x, 1e-300))


@inlined
def softplus(x: Pack) -> Pack:
    """log(1 + exp(x))."""
    return larger(x, 0.0) + fast_log1p(fast_exp(-absolute(x)))


@inlined
def _series(x: Pack) -> Pack:
    s = 1.0 / (x * x)
    return (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s / 1188)))) / x


@routine
def stirling_error(x: Pack) -> Pack:
    """log Gamma(x), less Stirling's formula."""
    small = x < _SHIFT
    if not lanes_where(small):
        return _series(x)
    product, far = x, x + _SHIFT
    for step in range(1, _SHIFT):
        product = product * (x + step)
    shifted = _series(far) + (far - 0.5) * fast_log(far) - (x - 0.5) * floored_log(x) - _SHIFT - floored_log(product)
    return where(small, shifted, _series(x))


@routine
def log_rising(x: Pack, count: Pack) -> Pack:
    """log of Gamma(x + count) / (Gamma(x) x^count). It stays accurate, and tends to zero, as x grows."""
    return (x + count - 0.5) * fast_log1p(count / x) - count + stirling_error(x + count) - stirling_error(x)


@routine
def log_factorial(x: Pack) -> Pack:
    return (x + 0.5) * fast_log(x + 1.0) - (x + 1.0) + HALF_LOG_TWO_PI + stirling_error(x + 1.0)


@routine
def _log_upper_tail(z: float) -> float:
    if z < 30.0:
        return math.log(0.5 * math.erfc(z / math.sqrt(2.0)))
    s = 1.0 / (z * z)
    return -0.5 * z * z - math.log(z) - HALF_LOG_TWO_PI + math.log1p(-s * (1 - 3 * s * (1 - 5 * s)))


@routine
def log_normal_mass(lower: Pack, upper: Pack) -> Pack:
    """log of a standard normal's probability between two values, however far out they are."""
    mirrored = lower + upper < 0.0
    near, far = where(mirrored, -upper, lower), where(mirrored, -lower, upper)
    found = near
    for at in range(lane_count(near)):
        tail = _log_upper_tail(lane(near, at))
        share = -math.expm1(_log_upper_tail(lane(far, at)) - tail)
        found = with_lane(found, at, tail + math.log(max(share, 1e-300)))
    return found
