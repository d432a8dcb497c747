"""Interval arithmetic. A formula that is run on an enclosure of t gives bounds that hold throughout it.

Ends are rounded to the nearest float, and not outwards, so a bound may be off in its last bits.
"""

import math
import operator

from epispec.jit import inlined, routine
from epispec.jit.enclosures import Enclosure, between, extends, high, low
from epispec.jit.packs import floor


@inlined
def _product(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b  # zero times an unbounded end is zero


@inlined
def _hull(a: float, b: float, c: float, d: float) -> Enclosure:
    if math.isnan(a) or math.isnan(b) or math.isnan(c) or math.isnan(d):
        return between(-math.inf, math.inf)
    return between(min(min(a, b), min(c, d)), max(max(a, b), max(c, d)))


@inlined
def _truth(surely: bool, possibly: bool) -> Enclosure:
    return between(1.0 if surely else 0.0, 1.0 if possibly else 0.0)


@extends(operator.add, operator.iadd)
def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    return between(low(a) + low(b), high(a) + high(b))


@extends(operator.sub)
def _subtract(a: Enclosure, b: Enclosure) -> Enclosure:
    return between(low(a) - high(b), high(a) - low(b))


@extends(operator.neg)
def _negate(a: Enclosure) -> Enclosure:
    return between(-high(a), -low(a))


@extends(operator.mul)
def _multiply(a: Enclosure, b: Enclosure) -> Enclosure:
    return _hull(
        _product(low(a), low(b)), _product(low(a), high(b)), _product(high(a), low(b)), _product(high(a), high(b))
    )


@extends(operator.truediv)
def _divide(a: Enclosure, b: Enclosure) -> Enclosure:
    if low(b) <= 0 <= high(b):
        return between(-math.inf, math.inf)
    return _hull(low(a) / low(b), low(a) / high(b), high(a) / low(b), high(a) / high(b))


@extends(operator.pow)
def _power(a: Enclosure, b: Enclosure) -> Enclosure:
    whole = low(b) == high(b) and low(b) == floor(low(b))
    if not whole and low(a) < 0 and floor(high(b)) >= low(b):  # a whole exponent on the way gives either sign
        least, most = max(-high(a), 0.0), max(-low(a), high(a))
        size = high(_hull(least ** low(b), least ** high(b), most ** low(b), most ** high(b)))
        return between(-size, size)
    bottom = low(a) if whole or high(a) < 0 else max(low(a), 0.0)  # where the base is negative, the rate is NaN
    corners = _hull(bottom ** low(b), bottom ** high(b), high(a) ** low(b), high(a) ** high(b))
    if whole and low(a) < 0 <= high(a):
        return between(min(low(corners), 0.0), high(corners)) if low(b) >= 0 else between(-math.inf, math.inf)
    return corners


@extends(operator.lt)
def _less(a: Enclosure, b: Enclosure) -> Enclosure:
    return _truth(high(a) < low(b), not low(a) >= high(b))


@extends(operator.le)
def _at_most(a: Enclosure, b: Enclosure) -> Enclosure:
    return _truth(high(a) <= low(b), not low(a) > high(b))


@extends(operator.gt)
def _greater(a: Enclosure, b: Enclosure) -> Enclosure:
    return b < a


@extends(operator.ge)
def _at_least(a: Enclosure, b: Enclosure) -> Enclosure:
    return b <= a


@extends(operator.eq)
def _equal(a: Enclosure, b: Enclosure) -> Enclosure:
    return (a <= b) * (b <= a)


@extends(operator.ne)
def _unequal(a: Enclosure, b: Enclosure) -> Enclosure:
    return 1.0 - (a <= b) * (b <= a)


@routine
def wave(angle: Enclosure, phase: float, at_low: float, at_high: float) -> Enclosure:
    """The enclosure of a sine or cosine that peaks at `phase`, given its values at the ends of `angle`."""
    first, last = (low(angle) - phase) / (2 * math.pi), (high(angle) - phase) / (2 * math.pi)
    if not last - first < 1:
        return between(-1.0, 1.0)
    top = 1.0 if math.floor(last) >= first else max(at_low, at_high)
    bottom = -1.0 if math.floor(last - 0.5) >= first - 0.5 else min(at_low, at_high)
    return between(bottom, top)
