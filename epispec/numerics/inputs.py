"""Looks up an input: a table whose first row holds times and whose second holds values.

An input with many curves has them end to end in a few tables. `spans` has each one's table, first column and end.
"""

import math

import numpy as np

from epispec.jit import Pack, inlined, routine
from epispec.jit.enclosures import Enclosure, between, high, low
from epispec.jit.packs import lane, lane_count, with_lane

Tables = tuple[np.ndarray, ...]


@inlined
def _knot_before(t: float, table: np.ndarray, first: int, end: int) -> int:
    last = end - 1
    while first < last:
        middle = (first + last + 1) // 2
        first, last = (middle, last) if table[0, middle] <= t else (first, middle - 1)
    return first


@routine
def _value(t: float, table: np.ndarray, first: int, end: int, linear: bool) -> float:
    knot = _knot_before(t, table, first, end)
    if not linear or t <= table[0, knot] or knot == end - 1:
        return table[1, knot]
    share = (t - table[0, knot]) / (table[0, knot + 1] - table[0, knot])
    return table[1, knot] + share * (table[1, knot + 1] - table[1, knot])


@inlined
def _range(t: Enclosure, table: np.ndarray, first: int, end: int, linear: bool) -> Enclosure:
    before, after = _value(low(t), table, first, end, linear), _value(high(t), table, first, end, linear)
    least, most = min(before, after), max(before, after)
    for knot in range(_knot_before(low(t), table, first, end) + 1, _knot_before(high(t), table, first, end) + 1):
        least, most = min(least, table[1, knot]), max(most, table[1, knot])
    return between(least, most)


def on_numbers(t: Pack, table: np.ndarray, linear: bool) -> Pack:
    values = t * 1.0
    for index in range(lane_count(t)):
        values = with_lane(values, index, _value(lane(t, index), table, 0, table.shape[1], bool(linear)))
    return values


def on_enclosures(t: Enclosure, table: np.ndarray, linear: bool) -> Enclosure:
    return _range(t, table, 0, table.shape[1], bool(linear))


def curve_on_numbers(t: Pack, tables: Tables, spans: np.ndarray, number: Pack, linear: bool) -> Pack:
    """Lanes differ in the time, or in the number, but mostly in neither."""
    values = t + number
    time = curve = value = math.nan
    for index in range(lane_count(values)):
        own_time, own_curve = lane(t, min(index, lane_count(t) - 1)), lane(number, min(index, lane_count(number) - 1))
        if own_time != time or own_curve != curve:
            time, curve, value = own_time, own_curve, math.nan
            if 0 <= curve < spans.shape[0]:
                at = int(curve)
                value = _value(time, tables[spans[at, 0]], spans[at, 1], spans[at, 2], bool(linear))
        values = with_lane(values, index, value)
    return values


def curve_on_enclosures(t: Enclosure, tables: Tables, spans: np.ndarray, number: float, linear: bool) -> Enclosure:
    at = int(number)
    return _range(t, tables[spans[at, 0]], spans[at, 1], spans[at, 2], bool(linear))
