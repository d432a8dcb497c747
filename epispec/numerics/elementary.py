"""The logarithm and exponential without branches or library calls, so that they run on whole packs."""

import math

import numpy as np

from epispec.jit import Pack, inlined
from epispec.jit.packs import bits_of, float_of_bits, larger, where

_MANTISSA_BITS = np.uint64(52)
_MANTISSA = np.uint64(2**52 - 1)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TO_NEXT_BINADE = np.float64(1.0).view(np.uint64) - _ROOT_HALF
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)
_ROUNDER = 2.0**52 + 1023  # adding it leaves round(x) + 1023 in the low bits
_LN2_HEAD = float(np.float32(math.log(2)))  # short enough that its multiples are exact
_LN2_TAIL = -1.9046542999577679e-09


@inlined
def _twice_atanh(s: Pack) -> Pack:
    """For |s| up to 0.172, where ten terms of the series reach double precision."""
    z = s * s
    z2 = z * z
    z4 = z2 * z2
    head = (2 / 3 + 2 / 5 * z) + (2 / 7 + 2 / 9 * z) * z2
    tail = (2 / 11 + 2 / 13 * z) + (2 / 15 + 2 / 17 * z) * z2 + 2 / 19 * z4
    return 2.0 * s + s * z * (head + tail * z4)


@inlined
def fast_log(x: Pack) -> Pack:
    """For positive, finite, normal x."""
    shifted = bits_of(x) + _TO_NEXT_BINADE
    exponent = float_of_bits((shifted >> _MANTISSA_BITS) | _TWO_TO_52) - _ROUNDER
    mantissa = float_of_bits((shifted & _MANTISSA) + _ROOT_HALF)
    return exponent * math.log(2) + _twice_atanh((mantissa - 1.0) / (mantissa + 1.0))


@inlined
def fast_log1p(x: Pack) -> Pack:
    """log(1 + x) for x above -1, accurate near zero."""
    y = 1.0 + x
    return fast_log(y) + (x - (y - 1.0)) / y


@inlined
def _reduced_expm1(x: Pack) -> tuple[Pack, Pack]:
    """exp(x) as scale * (1 + rest), for x from minus infinity to 700."""
    x = larger(x, -700.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    power = rounded - _ROUNDER
    r = (x - power * _LN2_HEAD) - power * _LN2_TAIL
    r2 = r * r
    r4 = r2 * r2
    head = (1 / 2 + 1 / 6 * r) + (1 / 24 + 1 / 120 * r) * r2
    middle = (1 / 720 + 1 / 5040 * r) + (1 / 40320 + 1 / 362880 * r) * r2
    tail = (1 / 3628800 + 1 / 39916800 * r) + (1 / 479001600 + 1 / 6227020800 * r) * r2
    return float_of_bits(bits_of(rounded) << _MANTISSA_BITS), r + r2 * (head + (middle + tail * r4) * r4)


@inlined
def fast_exp(x: Pack) -> Pack:
    scale, rest = _reduced_expm1(x)
    return where(x > -700.0, scale + scale * rest, 0.0)


@inlined
def fast_expm1(x: Pack) -> Pack:
    scale, rest = _reduced_expm1(x)
    return (scale - 1.0) + scale * rest
