"""Gillespie's direct method for one run at a time. Its lanes hold transitions, and waiting times drawn ahead."""

import math
from typing import Any

import numpy as np

from epispec.dynamics.jumps import counted_jumps
from epispec.jit.compiling import Compiled, inlined, routine
from epispec.jit.frames import Frame, call, lanes, unpacked
from epispec.jit.packs import count_lanes, lane, lane_count, lanes_where, smaller, with_lane
from epispec.numerics.elementary import fast_log
from epispec.numerics.streams import WORDS, next_bits, uniform
from epispec.simulators import batches
from epispec.simulators.batches import BAD_RATE, DONE, POLL_MASK
from epispec.simulators.engine import Setting

_AHEAD = 32
_MOST_DENSE_PACKS = 32


def prepare(setting: Setting, grid: np.ndarray) -> tuple[Any, Frame]:
    columns, jumps = grid.shape[1], counted_jumps(setting.model, setting.counters)
    packs = -(-setting.n // columns)
    dense = packs * (packs <= _MOST_DENSE_PACKS and not setting.log)
    state, table = lanes(packs, columns), lanes(grid.size * dense, columns)
    if dense:
        table.array.reshape(grid.size, -1)[np.argsort(grid.T.ravel())[: len(jumps)], : setting.n] = jumps
    return _simulate, setting.room(
        1,
        x=state.array.ravel(),
        state=state,
        dense=dense,
        dense_jumps=table,
        rows=len(grid),
        order=grid.T.flatten(),
        grid=lanes(*grid.shape),
        sums=lanes(*grid.shape),
        waits=lanes(1, _AHEAD),
        shares=np.zeros(_AHEAD),
        stream_ahead=np.zeros(WORDS, np.uint64),
    )


@routine
def _draw_ahead(room: Compiled) -> None:
    for word in range(WORDS):
        room.stream[word] = room.stream_ahead[word]
    for at in range(_AHEAD):
        unpacked(room.waits)[at] = uniform(room.stream_ahead)
        room.shares[at] = uniform(room.stream_ahead)
    room.waits[0] = -fast_log(room.waits[0])


@inlined
def _add_up(room: Compiled) -> tuple[float, Compiled]:
    """Sums down each column. Returns the total (NaN for a negative rate), and the total before each column."""
    grid, sums = room.grid, room.sums
    lowest = before = down = sums[0] = grid[0]
    for row in range(1, room.rows):
        lowest, down = smaller(grid[row], lowest), down + grid[row]
        sums[row] = down
    total = 0.0
    for column in range(lane_count(down)):
        before = with_lane(before, column, total)
        total += lane(down, column)
    return math.nan if lanes_where(lowest < 0.0) else total, before


@inlined
def _add_dense_jump(room: Compiled, position: int) -> bool:
    """Writing the whole state spares the processor a guess at the address. False if a count is now negative."""
    state, jump, negative = room.state, room.dense_jumps[position * room.dense :], 0
    for at in range(room.dense):
        counts = state[at] + jump[at]
        state[at] = counts
        negative |= lanes_where(counts < 0.0)
    return negative == 0


@routine
def _run(batch: Compiled, room: Compiled, run: int) -> int:
    t, row, step, horizon = batch.start, batch.first, 0, batch.start
    rates, waits = unpacked(room.grid), unpacked(room.waits)
    room.time[0] = t  # the rates are the same throughout the span
    for word in range(WORDS):
        room.stream_ahead[word] = room.stream[word]
    while True:
        drawn = step % _AHEAD
        if drawn == 0:
            _draw_ahead(room)
        call(room.function, (room.time, room.x, batch.p, room.work, rates))
        total, before = _add_up(room)
        if not total < math.inf:
            return batches.fail(batch, room, BAD_RATE, 0, t)
        target, passed = room.shares[drawn] * total, 0
        for at in range(room.rows):  # counting has no branch to mispredict, unlike a search
            passed += count_lanes(lanes_where(before + room.sums[at] <= target))
        t += waits[drawn] / total
        if t >= horizon:
            row = batches.record_before(batch, room, run, 0, row, t)
            horizon = batch.times[row] if row < batch.last else batch.end
            if t >= batch.end:
                for _ in range(2 * drawn + 2):  # leave the stream where the run did
                    next_bits(room.stream)
                return DONE
        status = DONE
        if not room.dense:
            status = batches.fire(batch, room, run, room.order[passed], t)
        elif not _add_dense_jump(room, passed):
            return batches.fail_on_negative(batch, room, 0, room.order[passed], t)
        step += 1
        if step & POLL_MASK == 0 and status == DONE:
            status = batches.poll(batch, room, 0, t, run, step)
        if status != DONE:
            return status


_simulate = batches.one_by_one(_run)
