"""Gillespie's direct method for many runs at once, one in each lane. A lane whose run ends takes the next."""

import math
from typing import Any

import numpy as np

from epispec.jit.compiling import Compiled, inlined, kernel, routine
from epispec.jit.frames import Frame, call, lanes, unpacked
from epispec.jit.packs import lane, lane_count, lanes_where, lowest_lane, smaller, where
from epispec.numerics.streams import exponential, uniform
from epispec.simulators import batches
from epispec.simulators.batches import BAD_RATE, DONE, POLL_MASK
from epispec.simulators.engine import Setting

_WIDTH = 32


def prepare(setting: Setting, grid: np.ndarray) -> tuple[Any, Frame]:
    per_lane = {name: np.zeros(_WIDTH, np.int64) for name in ("run", "row", "loaded_at")}
    packs = {name: lanes(1, _WIDTH) for name in ("arrival", "target", "horizon")}
    order = grid.T[len(setting.model.transitions) > grid.T]
    return _simulate, setting.room(_WIDTH, live=0, next_run=0, columns=grid.shape[1], order=order, **per_lane, **packs)


@routine
def _take_next_run(batch: Compiled, room: Compiled, at: int, step: int) -> None:
    unpacked(room.arrival)[at], unpacked(room.target)[at] = batch.start, -1.0  # no event in this step
    if room.next_run == batch.runs:
        room.live &= ~(1 << at)
        return
    batches.load_run(batch, room, room.next_run, at)
    room.run[at], room.row[at], room.loaded_at[at] = room.next_run, batch.first, step
    unpacked(room.horizon)[at] = batch.start
    room.next_run += 1
    room.live |= 1 << at


@routine
def _attend(batch: Compiled, room: Compiled, due: int, step: int) -> None:
    """Record the lanes whose next event comes after a record is due, and refill those that have ended."""
    while due:
        at = lowest_lane(due)
        due &= due - 1
        arrival = unpacked(room.arrival)[at]
        row = batches.record_before(batch, room, room.run[at], at, room.row[at], arrival)
        if arrival >= batch.end:
            batches.store_run(batch, room, room.run[at], at)
            _take_next_run(batch, room, at, step)
        else:
            room.row[at] = row
            unpacked(room.horizon)[at] = batch.times[row] if row < batch.last else batch.end


@inlined
def _add_up(batch: Compiled, room: Compiled) -> tuple[Compiled, Compiled]:
    """Turns the rates into running totals. Returns the total, and the lowest rate."""
    rates, transitions, columns = room.rates, batch.jumps.count, room.columns
    lowest = rates[0]
    total = where(lowest < 0.0, 0.0, 0.0)
    for column in range(min(columns, transitions)):
        before, down, l = total, rates[column], column
        while True:
            lowest, total = smaller(rates[l], lowest), before + down
            rates[l] = total
            l += columns
            if l >= transitions:
                break
            down += rates[l]
    return total, lowest


@inlined
def _fire(batch: Compiled, room: Compiled, target: Compiled) -> int:
    x, cumulative = room.x, room.rates
    jump_start, jump_at, jump_step = batch.jumps.start, batch.jumps.at, batch.jumps.step
    waiting, least = target >= 0.0, target * 0.0
    for position in range(batch.jumps.count):
        l = room.order[position]
        passed = cumulative[l] <= target
        fired = waiting & ~passed
        waiting = passed
        for entry in range(jump_start[l], jump_start[l + 1]):
            count = x[jump_at[entry]] + where(fired, jump_step[entry], 0.0)
            x[jump_at[entry]] = count
            least = smaller(count, least)
    negative = lanes_where(least < 0.0) & room.live
    if negative:
        return _fail_on_negative(batch, room, lowest_lane(negative), lane(target, lowest_lane(negative)))
    return DONE


@routine
def _fail_on_negative(batch: Compiled, room: Compiled, at: int, target: float) -> int:
    passed = 0
    for l in range(batch.jumps.count):
        passed += lane(room.rates[l], at) <= target
    return batches.fail_on_negative(batch, room, at, room.order[passed], batches.time_in(room, at))


@routine
def _poll(batch: Compiled, room: Compiled, step: int) -> int:
    oldest, busy = lowest_lane(room.live), 0
    for at in range(lane_count(room.x[0])):
        if room.live >> at & 1:
            busy += 1
            oldest = at if room.loaded_at[at] < room.loaded_at[oldest] else oldest
    t = unpacked(room.time)[oldest]
    status = batches.poll(batch, room, oldest, t, room.next_run - busy, step - room.loaded_at[oldest])
    batch.progress += (busy - 1) * (t - batch.start) / (batch.end - batch.start)
    return status


@kernel
def _simulate(batch: Compiled, room: Compiled) -> int:
    rates, stream, time = room.rates, room.stream, room.time
    room.live, room.next_run = 0, 0
    for at in range(lane_count(time[0])):
        _take_next_run(batch, room, at, 0)
    time[0] = batch.start
    step, status = 0, DONE
    while room.live and status == DONE:
        call(room.function, (time, room.x, batch.p, room.work, rates))
        total, lowest = _add_up(batch, room)
        bad = lanes_where(~((lowest >= 0.0) & (total < math.inf))) & room.live
        if bad:
            return batches.fail(batch, room, BAD_RATE, lowest_lane(bad), lane(time[0], lowest_lane(bad)))
        arrival = time[0] + exponential(stream) / total
        target = uniform(stream) * total
        step += 1
        due = lanes_where(arrival >= room.horizon[0]) & room.live
        if due:
            room.arrival[0], room.target[0] = arrival, target
            _attend(batch, room, due, step)
            arrival, target = room.arrival[0], room.target[0]
        time[0] = arrival
        status = _fire(batch, room, target)
        if step & POLL_MASK == 0 and room.live and status == DONE:
            status = _poll(batch, room, step)
    return status
