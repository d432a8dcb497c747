"""The compiled twins of the functions that generated modules call, for scalars, packs and ranges.

Stored modules rely on these names and on the signatures below: they are part of the module format.
"""

import math
import types as python_types
from collections.abc import Callable
from typing import Any

from numba import types

from epispec.jit import packs
from epispec.jit.compiling import Compiled, callback, dispatching, inlined
from epispec.jit.frames import Cells
from epispec.jit.packs import lane, lane_count, larger, packed_type, smaller, with_lane
from epispec.numerics import inputs
from epispec.numerics.interval_arithmetic import RANGE, between, high, low, wave

_TWINS: dict[str, Any] = {}


def _twin(name: str, on_numbers: Callable[..., Any], on_ranges: Callable[..., Any]) -> Any:
    _TWINS[name] = dispatching(lambda *operands: on_ranges if RANGE in operands else on_numbers)
    return _TWINS[name]


def _tanh(value: Compiled) -> Compiled:
    result = value * 1.0
    for index in range(lane_count(value)):
        result = with_lane(result, index, math.tanh(lane(value, index)))
    return result


def _where_on_ranges(condition: Compiled, then: Compiled, otherwise: Compiled) -> Compiled:
    if low(condition) == 1:
        return between(low(then), high(then))
    if high(condition) == 0:
        return between(low(otherwise), high(otherwise))
    if math.isnan(high(then) - low(then)) or math.isnan(high(otherwise) - low(otherwise)):
        return between(-math.inf, math.inf)
    return between(min(low(then), low(otherwise)), max(high(then), high(otherwise)))


def _mod_on_ranges(a: Compiled, b: Compiled) -> Compiled:
    turns = floor(a / b)
    return a - b * low(turns) if low(turns) == high(turns) else between(min(low(b), 0.0), max(high(b), 0.0))


def _absolute_on_ranges(a: Compiled) -> Compiled:
    return between(max(max(low(a), -high(a)), 0.0), max(-low(a), high(a)))


_twin("exp", lambda a: packs.exp(a), lambda a: between(packs.exp(low(a)), packs.exp(high(a))))
_twin("log", lambda a: packs.log(a), lambda a: between(packs.log(larger(low(a), 0.0)), packs.log(high(a))))
_twin("sqrt", lambda a: packs.sqrt(a), lambda a: between(packs.sqrt(larger(low(a), 0.0)), packs.sqrt(high(a))))
_twin("sin", lambda a: packs.sin(a), lambda a: wave(a, math.pi / 2, packs.sin(low(a)), packs.sin(high(a))))
_twin("cos", lambda a: packs.cos(a), lambda a: wave(a, 0.0, packs.cos(low(a)), packs.cos(high(a))))
_twin("tanh", _tanh, lambda a: between(math.tanh(low(a)), math.tanh(high(a))))
_twin("absolute", lambda a: packs.absolute(a), _absolute_on_ranges)
floor = _twin("floor", lambda a: packs.floor(a), lambda a: between(packs.floor(low(a)), packs.floor(high(a))))
_twin("mod", lambda a, b: a - b * packs.floor(a / b), _mod_on_ranges)
_twin(
    "minimum",
    lambda a, b: packs.where(a != a, a, smaller(a, b)),  # NaN must reach the check on rates
    lambda a, b: between(smaller(low(a), low(b)), smaller(high(a), high(b))),
)
_twin(
    "maximum",
    lambda a, b: packs.where(a != a, a, larger(a, b)),
    lambda a, b: between(larger(low(a), low(b)), larger(high(a), high(b))),
)
_twin("where", lambda condition, a, b: packs.where(condition, a, b), _where_on_ranges)
_twin("logical_and", lambda a, b: a & b, lambda a, b: a * b)
_twin("logical_or", lambda a, b: a | b, lambda a, b: 1.0 - (1.0 - a) * (1.0 - b))
_twin("logical_not", lambda a: a ^ True, lambda a: 1.0 - a)
_twin(
    "_zero_if_empty",
    lambda rate, source: packs.where((source == 0) & (rate != rate), 0.0, rate),
    lambda rate, source: between(0.0, 0.0) if source == 0 else rate,
)
_twin("_input", inputs.on_numbers, inputs.on_ranges)
_twin("_finite", lambda slope: packs.where(packs.absolute(slope) < math.inf, slope, 0.0), lambda slope: slope)


def compile_generated(function: Any, width: int, mode: str) -> Any:
    """Compile one of a module's kernels to a C function that takes t by pointer.

    mode "runs": lanes differ in t and x. "values": they differ in x and p. "ranges": t is a range.
    """
    many, one = Cells(packed_type(types.float64, width)), Cells(types.float64)
    ranges = Cells(RANGE)
    t, x, p, result = {
        "runs": (many, many, one, many),
        "values": (one, many, many, many),
        "ranges": (ranges, one, one, ranges),
    }[mode]
    body = inlined(python_types.FunctionType(function.__code__, {**function.__globals__, **_TWINS}))

    def values(t: Any, x: Any, p: Any, work: Any, out: Any) -> None:
        body(t[0], x, p, work, out)

    def tangents(t: Any, x: Any, p: Any, work: Any, out: Any, count: int, seed: Any, dwork: Any, dout: Any) -> None:
        body(t[0], x, p, work, out, count, seed, dwork, dout)

    entry: Any = values if function.__code__.co_argcount == 5 else tangents
    # Cached machine code is linked by name, so two models must never share one.
    entry.__qualname__ = entry.__name__ = function.__module__ + function.__name__
    signature = (t, x, p, result, result, types.int64, result, result, result)
    return callback(entry, signature[: function.__code__.co_argcount])
