"""Looks up an input: a table whose first row holds times and whose second holds values."""

import numpy as np

from epispec.jit import Pack, inlined, routine
from epispec.jit.enclosures import Enclosure, between, high, low
from epispec.jit.packs import lane, lane_count, with_lane


@inlined
def _knot_before(t: float, table: np.ndarray) -> int:
    first, last = 0, table.shape[1] - 1
    while first < last:
        middle = (first + last + 1) // 2
        first, last = (middle, last) if table[0, middle] <= t else (first, middle - 1)
    return first


@routine
def _value(t: float, table: np.ndarray, linear: bool) -> float:
    knot = _knot_before(t, table)
    if not linear or t <= table[0, knot] or knot == table.shape[1] - 1:
        return table[1, knot]
    share = (t - table[0, knot]) / (table[0, knot + 1] - table[0, knot])
    return table[1, knot] + share * (table[1, knot + 1] - table[1, knot])


def on_numbers(t: Pack, table: np.ndarray, linear: bool) -> Pack:
    values = t * 1.0
    for index in range(lane_count(t)):
        values = with_lane(values, index, _value(lane(t, index), table, bool(linear)))
    return values


def on_enclosures(t: Enclosure, table: np.ndarray, linear: bool) -> Enclosure:
    first, last = _value(low(t), table, bool(linear)), _value(high(t), table, bool(linear))
    least, most = min(first, last), max(first, last)
    for knot in range(_knot_before(low(t), table) + 1, _knot_before(high(t), table) + 1):
        least, most = min(least, table[1, knot]), max(most, table[1, knot])
    return between(least, most)
