"""Finds, by bisection on windows of t, where a model's rates jump, kink or hide a narrow pulse."""

import math

from epispec.jit import Enclosures, Floats, Frame, call, kernel, routine
from epispec.jit.enclosures import between, high, low
from epispec.model.native import ValuesFunction

_EVALUATION_LIMIT = 50_000_000
_SAMPLES = 4
_FINEST_WINDOW = 2.0**-24  # of the whole span
_UNSEEN_SHARE = 0.05  # of a forcing's known range, that may lie beyond a window's samples


class Scan(Frame):
    """The function's outputs are the switches, and then the forcings."""

    function: ValuesFunction
    switches: int
    outputs: int
    p: Floats
    time: Enclosures
    work: Enclosures
    out: Enclosures
    sampled: Enclosures
    lowest: Floats  # a switch's branch, or the least that a forcing has been
    highest: Floats
    found: Floats
    capacity: int  # of `found`


@routine
def _evaluate(scan: Scan, first: float, last: float) -> None:
    scan.time[0] = between(first, last)
    call(scan.function, (scan.time, scan.p, scan.p, scan.work, scan.out))


@kernel
def find_switches(scan: Scan, t: float, end: float) -> int:
    """Fill `found` with the first float of each new branch. Returns their number, or -1 if there are too many."""
    found, width = 0, end - t
    _evaluate(scan, t, t)
    for j in range(scan.switches):
        scan.lowest[j] = low(scan.out[j])
    for _ in range(_EVALUATION_LIMIT):
        if t >= end:
            return found
        ahead = min(end, t + width)
        adjacent = not t < t + (ahead - t) / 2 < ahead
        _evaluate(scan, ahead if adjacent else t, ahead)
        changed = False
        for j in range(scan.switches):
            changed |= low(scan.out[j]) < scan.lowest[j] or high(scan.out[j]) > scan.lowest[j]
        if changed and not adjacent:
            width = (ahead - t) / 2
            continue
        if changed:
            if found == scan.capacity:
                break
            scan.found[found] = ahead
            found += 1
            for j in range(scan.switches):
                scan.lowest[j] = low(scan.out[j])
        t, width = ahead, end - ahead if changed else 2 * width
    return -1


@routine
def _sample(scan: Scan, t: float, end: float) -> None:
    """The extremes of each forcing on a few points of the window; they also widen its known range."""
    for j in range(scan.switches, scan.outputs):
        scan.sampled[j] = between(math.inf, -math.inf)
    for point in range(_SAMPLES + 1):
        _evaluate(scan, t + (end - t) * point / _SAMPLES, t + (end - t) * point / _SAMPLES)
        for j in range(scan.switches, scan.outputs):
            value = low(scan.out[j])
            if math.isfinite(value):
                scan.sampled[j] = between(min(low(scan.sampled[j]), value), max(high(scan.sampled[j]), value))
                scan.lowest[j], scan.highest[j] = min(scan.lowest[j], value), max(scan.highest[j], value)


@kernel
def find_pulses(scan: Scan, t: float, end: float) -> int:
    """Fill `found` with the ends of windows in which no forcing does much more than its samples show."""
    found, width, finest = 0, end - t, (end - t) * _FINEST_WINDOW
    for j in range(scan.switches, scan.outputs):
        scan.lowest[j], scan.highest[j] = math.inf, -math.inf
    while t < end and found < scan.capacity:
        ahead = min(end, t + width)
        _sample(scan, t, ahead)
        _evaluate(scan, t, ahead)
        hidden = False
        for j in range(scan.switches, scan.outputs):
            unseen = max(high(scan.out[j]) - high(scan.sampled[j]), low(scan.sampled[j]) - low(scan.out[j]))
            known = scan.highest[j] - scan.lowest[j]
            hidden |= known >= 0 and unseen > _UNSEEN_SHARE * known + 1e-9 * abs(scan.highest[j])
        if hidden and width > finest:
            width /= 2
        else:
            scan.found[found] = ahead
            found, t, width = found + 1, ahead, 2 * width
    return found
