"""`binomial`: the discrete-time chain of Fierro (2012), with competing exits drawn together."""

from typing import Any

import numpy as np

from epispec.jit.compiling import Compiled, inlined, routine
from epispec.jit.frames import Frame, call, lanes
from epispec.jit.packs import floor, lanes_where, lowest_lane, smaller, where
from epispec.numerics import draws
from epispec.numerics.elementary import fast_expm1
from epispec.simulators import batches
from epispec.simulators.batches import BAD_RATE, DONE, LARGEST_COUNT
from epispec.simulators.engine import Setting
from epispec.simulators.fixed_steps import WIDTH, add_jump, check_rates, check_supply, stepping_kernel, within_supply


def prepare(setting: Setting, runs: int) -> tuple[Any, Frame]:
    model = setting.model
    sources = np.array(model.about["sources"])
    by_source = np.argsort(sources, kind="stable")  # those without a source come first
    return _simulate, setting.room(
        WIDTH,
        dt=setting.dt,
        smooth_in_time=model.about["smooth_in_time"],
        by_source=by_source,
        exits_start=np.searchsorted(sources[by_source], np.arange(len(model.compartments) + 1)),
        amounts=lanes(len(sources), WIDTH),
    )


@inlined
def _draw_exits(room: Compiled, cell: int, h: float) -> None:
    """How many leave at all, and then by which exit."""
    first, stop, count = room.exits_start[cell], room.exits_start[cell + 1], room.x[cell]
    total = count * 0.0
    for at in range(stop - 1, first - 1, -1):  # `amounts` holds, for now, the rate of this exit and the later ones
        total += room.rates[room.by_source[at]]
        room.amounts[room.by_source[at]] = total
    leaving = draws.binomial(room.stream, count, where(total > 0.0, -fast_expm1(-total * h / count), 0.0))
    for at in range(first, stop - 1):
        l = room.by_source[at]
        share = where(room.rates[l] > 0.0, smaller(room.rates[l] / room.amounts[l], 1.0), 0.0)
        room.amounts[l] = draws.binomial(room.stream, leaving, share)
        leaving -= room.amounts[l]
    room.amounts[room.by_source[stop - 1]] = leaving


@routine
def _step(batch: Compiled, room: Compiled, t: float, h: float) -> int:
    call(room.function, (room.time, room.x, batch.p, room.work, room.rates))
    status, sourceless = check_rates(batch, room), room.exits_start[0]
    for l in range(batch.jumps.count):
        status = check_supply(batch, room, l, True) if status == DONE else status
    if status != DONE:
        return status
    for cell in range(batch.compartments):
        if room.exits_start[cell] < room.exits_start[cell + 1]:
            _draw_exits(room, cell, h)
    for at in range(sourceless, batch.jumps.count):
        add_jump(batch, room.x, room.by_source[at], room.amounts[room.by_source[at]])
    for at in range(sourceless):
        l = room.by_source[at]
        amount = floor(within_supply(batch, room.x, l, draws.poisson(room.stream, room.rates[l] * h)))
        add_jump(batch, room.x, l, amount)
    for cell in range(batch.compartments if sourceless else 0):
        huge = lanes_where(room.x[cell] >= LARGEST_COUNT)
        if huge:
            return batches.fail(batch, room, BAD_RATE, lowest_lane(huge), t + h)
    return DONE


_simulate = stepping_kernel(_step)
