"""The compiled twins of the functions that generated modules call, for scalars, packs and enclosures.

Stored modules rely on these names: they are part of the module format.
"""

import math
from collections.abc import Callable
from typing import Any

from epispec.jit import Pack, packs
from epispec.jit.enclosures import Enclosure, between, either, high, low
from epispec.jit.packs import lane, lane_count, larger, smaller, with_lane
from epispec.numerics import inputs
from epispec.numerics.interval_arithmetic import wave

TWINS: dict[str, Callable[..., Any]] = {}


def _twin(name: str, on_numbers: Callable[..., Any], on_enclosures: Callable[..., Enclosure]) -> Callable[..., Any]:
    TWINS[name] = either(on_numbers, on_enclosures)
    return TWINS[name]


def _tanh(value: Pack) -> Pack:
    result = value * 1.0
    for index in range(lane_count(value)):
        result = with_lane(result, index, math.tanh(lane(value, index)))
    return result


def _where_on_enclosures(condition: Enclosure, then: Enclosure, otherwise: Enclosure) -> Enclosure:
    if low(condition) == 1:
        return between(low(then), high(then))
    if high(condition) == 0:
        return between(low(otherwise), high(otherwise))
    if math.isnan(high(then) - low(then)) or math.isnan(high(otherwise) - low(otherwise)):
        return between(-math.inf, math.inf)
    return between(min(low(then), low(otherwise)), max(high(then), high(otherwise)))


def _mod_on_enclosures(a: Enclosure, b: Enclosure) -> Enclosure:
    turns = floor(a / b)
    return a - b * low(turns) if low(turns) == high(turns) else between(min(low(b), 0.0), max(high(b), 0.0))


def _absolute_on_enclosures(a: Enclosure) -> Enclosure:
    return between(max(max(low(a), -high(a)), 0.0), max(-low(a), high(a)))


_twin("exp", lambda a: packs.exp(a), lambda a: between(packs.exp(low(a)), packs.exp(high(a))))
_twin("log", lambda a: packs.log(a), lambda a: between(packs.log(larger(low(a), 0.0)), packs.log(high(a))))
_twin("sqrt", lambda a: packs.sqrt(a), lambda a: between(packs.sqrt(larger(low(a), 0.0)), packs.sqrt(high(a))))
_twin("sin", lambda a: packs.sin(a), lambda a: wave(a, math.pi / 2, packs.sin(low(a)), packs.sin(high(a))))
_twin("cos", lambda a: packs.cos(a), lambda a: wave(a, 0.0, packs.cos(low(a)), packs.cos(high(a))))
_twin("tanh", _tanh, lambda a: between(math.tanh(low(a)), math.tanh(high(a))))
_twin("absolute", lambda a: packs.absolute(a), _absolute_on_enclosures)
floor = _twin("floor", lambda a: packs.floor(a), lambda a: between(packs.floor(low(a)), packs.floor(high(a))))
_twin("mod", lambda a, b: a - b * packs.floor(a / b), _mod_on_enclosures)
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
_twin("where", lambda condition, a, b: packs.where(condition, a, b), _where_on_enclosures)
_twin("logical_and", lambda a, b: a & b, lambda a, b: a * b)
_twin("logical_or", lambda a, b: a | b, lambda a, b: 1.0 - (1.0 - a) * (1.0 - b))
_twin("logical_not", lambda a: a ^ True, lambda a: 1.0 - a)
_twin(
    "_zero_if_empty",
    lambda rate, source: packs.where((source == 0) & (rate != rate), 0.0, rate),
    lambda rate, source: between(0.0, 0.0) if source == 0 else rate,
)
_twin("_input", inputs.on_numbers, inputs.on_enclosures)
_twin("_curve", inputs.curve_on_numbers, inputs.curve_on_enclosures)
_twin("_finite", lambda slope: packs.where(packs.absolute(slope) < math.inf, slope, 0.0), lambda slope: slope)
