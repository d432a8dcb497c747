"""Exact simulation where rates vary with t, by thinning under a bound from interval arithmetic."""

import math
from typing import Any

import numpy as np

from epispec.jit.compiling import Compiled, routine
from epispec.jit.frames import Frame, call, lanes
from epispec.numerics.interval_arithmetic import RANGE, between, high, low
from epispec.numerics.streams import exponential, uniform
from epispec.simulators import batches
from epispec.simulators.batches import BAD_RATE, DONE, POLL_MASK
from epispec.simulators.engine import Setting
from epispec.simulators.fixed_steps import check_rates

_MOST_CANDIDATES = 8.0  # expected in one window; a longer window has a looser bound
_FINEST_DOUBT = 2.0**-10  # of the span: how closely to look where a rate might dip below zero


def prepare(setting: Setting) -> tuple[Any, Frame]:
    model = setting.model
    return _simulate, setting.room(
        1,
        bound_function=model.kernel("_rates", 1, "ranges"),
        window=lanes(1, 2, item=RANGE),
        work_bounds=lanes(model.about["work"], 2, item=RANGE),
        bounds=lanes(len(model.transitions), 2, item=RANGE),
    )


@routine
def _bound(batch: Compiled, room: Compiled, t: float, until: float) -> tuple[float, bool]:
    """No total rate in the window exceeds the first. The second says whether a rate might be negative."""
    room.window[0] = between(t, until)
    call(room.bound_function, (room.window, room.x, batch.p, room.work_bounds, room.bounds))
    total, doubtful = 0.0, False
    for l in range(batch.jumps.count):
        total += abs(high(room.bounds[l]))
        doubtful |= not low(room.bounds[l]) >= 0
    return total * (1 + 1e-12), doubtful


@routine
def _rates_at(batch: Compiled, room: Compiled, t: float) -> int:
    room.time[0] = t
    call(room.function, (room.time, room.x, batch.p, room.work, room.rates))
    return max(check_rates(batch, room), DONE)


@routine
def _run(batch: Compiled, room: Compiled, run: int) -> int:
    t, width, row, latest = batch.start, batch.end - batch.start, batch.first, np.nextafter(batch.end, -math.inf)
    steps, status = 0, DONE
    while t < batch.end and status == DONE:
        until = min(t + width, batch.end)
        bound, doubtful = _bound(batch, room, t, min(until, latest))
        too_loose = not bound * (until - t) <= _MOST_CANDIDATES
        if too_loose or (doubtful and until - t > _FINEST_DOUBT * (batch.end - batch.start)):
            width = (until - t) / 2
            if t < t + width < until:
                continue
            if too_loose:
                return batches.fail(batch, room, BAD_RATE, 0, t)
        candidate = t + exponential(room.stream) / bound
        width = 2 * (until - t) if bound * (until - t) < _MOST_CANDIDATES / 3 else until - t
        t = min(candidate, until)
        row = batches.record_before(batch, room, run, 0, row, t)
        if candidate < until or doubtful:
            status = _rates_at(batch, room, min(t, latest))
        if candidate < until and status == DONE:
            left = uniform(room.stream) * bound
            for l in range(batch.jumps.count):
                left -= room.rates[l]
                if left < 0:
                    status = batches.fire(batch, room, run, l, t)
                    break
        steps += 1
        if steps & POLL_MASK == 1 and status == DONE:
            status = batches.poll(batch, room, 0, t, run, steps)
    return status


_simulate = batches.one_by_one(_run)
