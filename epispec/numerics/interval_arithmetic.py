"""Interval arithmetic as a Numba type. A formula run on a range of t gives bounds that hold throughout it.

A condition is a range too: [1, 1] surely true, [0, 0] surely false, [0, 1] either.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_cast, models, register_model

from epispec.jit.compiling import Compiled, dispatching, inlined, routine

_PAIR = ir.VectorType(ir.DoubleType(), 2)
_FIRST, _SECOND = ir.IntType(32)(0), ir.IntType(32)(1)


class RangeType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Range")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


RANGE = RangeType()


@register_model(RangeType)
class _RangeModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RangeType) -> None:
        super().__init__(manager, kind, _PAIR)


def _pair(builder: Any, lower: Any, upper: Any) -> Any:
    return builder.insert_element(builder.insert_element(_PAIR(ir.Undefined), lower, _FIRST), upper, _SECOND)


@lower_cast(types.Number, RangeType)
@lower_cast(types.Boolean, RangeType)
def _point(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    return _pair(builder, number, number)


@intrinsic
def between(context: Any, lower: Any, upper: Any) -> Any:
    return RANGE(types.float64, types.float64), lambda context, builder, _, values: _pair(builder, *values)


def _end(position: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(context.cast(builder, values[0], signature.args[0], RANGE), position)

    return intrinsic(lambda context, value: (types.float64(value), lower))


low, high = _end(_FIRST), _end(_SECOND)


def extends(*functions: Any) -> Callable[[Any], Any]:
    """Use the decorated body for these functions whenever an argument is a range."""

    def register(body: Any) -> Any:
        for function in functions:
            dispatching(lambda *operands: body if RANGE in operands else None, function)
        return body

    return register


@inlined
def _product(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b  # zero times an unbounded end is zero


@inlined
def _hull(a: float, b: float, c: float, d: float) -> Compiled:
    if math.isnan(a) or math.isnan(b) or math.isnan(c) or math.isnan(d):
        return between(-math.inf, math.inf)
    return between(min(min(a, b), min(c, d)), max(max(a, b), max(c, d)))


@inlined
def _truth(surely: bool, possibly: bool) -> Compiled:
    return between(1.0 if surely else 0.0, 1.0 if possibly else 0.0)


@extends(operator.add, operator.iadd)
def _add(a: Compiled, b: Compiled) -> Compiled:
    return between(low(a) + low(b), high(a) + high(b))


@extends(operator.sub)
def _subtract(a: Compiled, b: Compiled) -> Compiled:
    return between(low(a) - high(b), high(a) - low(b))


@extends(operator.neg)
def _negate(a: Compiled) -> Compiled:
    return between(-high(a), -low(a))


@extends(operator.mul)
def _multiply(a: Compiled, b: Compiled) -> Compiled:
    return _hull(
        _product(low(a), low(b)), _product(low(a), high(b)), _product(high(a), low(b)), _product(high(a), high(b))
    )


@extends(operator.truediv)
def _divide(a: Compiled, b: Compiled) -> Compiled:
    if low(b) <= 0 <= high(b):
        return between(-math.inf, math.inf)
    return _hull(low(a) / low(b), low(a) / high(b), high(a) / low(b), high(a) / high(b))


@extends(operator.pow)
def _power(a: Compiled, b: Compiled) -> Compiled:
    whole = low(b) == high(b) and low(b) == math.floor(low(b))
    bottom = low(a) if whole or high(a) < 0 else max(low(a), 0.0)  # where the base is negative, the rate is NaN
    corners = _hull(bottom ** low(b), bottom ** high(b), high(a) ** low(b), high(a) ** high(b))
    if whole and low(a) < 0 <= high(a):
        return between(min(low(corners), 0.0), high(corners)) if low(b) >= 0 else between(-math.inf, math.inf)
    return corners


@extends(operator.lt)
def _less(a: Compiled, b: Compiled) -> Compiled:
    return _truth(high(a) < low(b), not low(a) >= high(b))


@extends(operator.le)
def _at_most(a: Compiled, b: Compiled) -> Compiled:
    return _truth(high(a) <= low(b), not low(a) > high(b))


@extends(operator.gt)
def _greater(a: Compiled, b: Compiled) -> Compiled:
    return b < a


@extends(operator.ge)
def _at_least(a: Compiled, b: Compiled) -> Compiled:
    return b <= a


@extends(operator.eq)
def _equal(a: Compiled, b: Compiled) -> Compiled:
    return (a <= b) * (b <= a)


@extends(operator.ne)
def _unequal(a: Compiled, b: Compiled) -> Compiled:
    return 1.0 - (a == b)


@routine
def wave(angle: Compiled, phase: float, at_low: float, at_high: float) -> Compiled:
    """The range of a sine or cosine that peaks at `phase`, given its values at the ends of `angle`."""
    first, last = (low(angle) - phase) / (2 * math.pi), (high(angle) - phase) / (2 * math.pi)
    if not last - first < 1:
        return between(-1.0, 1.0)
    top = 1.0 if math.floor(last) >= first else max(at_low, at_high)
    bottom = -1.0 if math.floor(last - 0.5) >= first - 0.5 else min(at_low, at_high)
    return between(bottom, top)
