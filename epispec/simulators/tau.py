"""`tau`: adaptive tau-leaping (Cao, Gillespie and Petzold 2006), with rates taken at the leap's midpoint."""

import math
from typing import Any

import numpy as np

from epispec.jit.compiling import Compiled, routine
from epispec.jit.frames import Frame, call
from epispec.numerics import draws
from epispec.numerics.streams import exponential, uniform
from epispec.simulators import batches
from epispec.simulators.batches import BAD_RATE, DONE, LARGEST_COUNT, POLL_MASK
from epispec.simulators.engine import Setting
from epispec.simulators.fixed_steps import check_rates, check_supply

_CHANGE = 0.015  # their epsilon / g: the share by which a count may change in one leap
_CRITICAL = 10  # a transition this close to emptying a compartment fires one event at a time
_FEWEST_EVENTS = 3.0  # a leap with fewer is slower than exact steps
_CHANGE_IN_TIME = 0.01


def prepare(setting: Setting, runs: int) -> tuple[Any, Frame]:
    model, transitions = setting.model, len(setting.model.transitions)
    return _simulate, setting.room(
        1,
        longest=setting.dt or math.inf,
        smooth_in_time=model.about["smooth_in_time"],
        is_read=np.isin([name.partition("[")[0] for name in model.compartments], model.about["rates_read"]).astype(
            np.int64
        ),
        is_critical=np.zeros(transitions, np.int64),
        later_rates=np.zeros(transitions),
        **{name: np.zeros(setting.n) for name in ("drift", "variance", "outflow", "trial")},
    )


@routine
def _longest_leap(batch: Compiled, room: Compiled) -> float:
    """Marks the critical transitions, and bounds the change that the others make."""
    jumps, x, total = batch.jumps, room.x, 0.0
    for i in range(batch.n):
        room.drift[i] = room.variance[i] = room.outflow[i] = 0.0
    for l in range(jumps.count):
        critical, rate = False, room.rates[l]
        for entry in range(jumps.start[l], jumps.start[l + 1]):
            critical |= x[jumps.at[entry]] + _CRITICAL * jumps.step[entry] < 0
        room.is_critical[l] = critical
        total += 0.0 if critical else rate
        for entry in range(jumps.start[l], jumps.start[l] if critical else jumps.start[l + 1]):
            i, step = jumps.at[entry], jumps.step[entry]
            room.drift[i] += step * rate
            room.variance[i] += step * step * rate
            room.outflow[i] += max(-step, 0.0) * rate
    leap = math.inf
    for i in range(batch.compartments):
        if room.is_read[i] or room.outflow[i] > 0:
            allowed = max(_CHANGE * x[i], 1.0)
            # Bounding the turnover too keeps leaps stable where large flows balance.
            leap = min(
                min(leap, 2 * allowed / room.outflow[i]),
                min(allowed / abs(room.drift[i]), allowed**2 / room.variance[i]),
            )
    if leap * total >= _FEWEST_EVENTS:
        return leap
    for l in range(jumps.count):
        room.is_critical[l] = True
    return math.inf


@routine
def _steady_for(batch: Compiled, room: Compiled, t: float, leap: float) -> float:
    """Shortens a leap until t alone changes the rates little. Leaves those of its midpoint in `rates`."""
    while t + leap / 2 > t:
        steady = True
        for share in (0.999, 0.5):
            room.time[0] = t + share * leap
            call(room.function, (room.time, room.x, batch.p, room.work, room.later_rates))
            for l in range(batch.jumps.count):
                steady &= abs(room.later_rates[l] - room.rates[l]) <= _CHANGE_IN_TIME * (room.rates[l] + 0.01 / leap)
        if steady:
            break
        leap /= 2
    for l in range(batch.jumps.count):
        room.rates[l] = room.later_rates[l]
    return leap


@routine
def _critical_rate(batch: Compiled, room: Compiled) -> float:
    total = 0.0
    for l in range(batch.jumps.count):
        total += room.rates[l] * room.is_critical[l]
    return total


@routine
def _try_leap(batch: Compiled, room: Compiled, t: float, leap: float, critical_target: float) -> bool:
    """Draws the leap into `trial`. A target that is not negative picks one critical event as well."""
    trial, leaping = room.trial, False
    for l in range(batch.jumps.count):
        leaping |= not room.is_critical[l]
    if leaping:
        for i in range(batch.n):
            trial[i] = max(room.x[i] + 0.5 * leap * room.drift[i], 0.0)
        room.time[0] = t + 0.5 * leap
        call(room.function, (room.time, trial, batch.p, room.work, room.later_rates))
    for i in range(batch.n):
        trial[i] = room.x[i]
    for l in range(batch.jumps.count):
        if not room.is_critical[l]:
            batches.jump(batch, trial, l, draws.poisson(room.stream, room.later_rates[l] * leap))
        else:
            if 0 <= critical_target < room.rates[l]:
                batches.jump(batch, trial, l, 1.0)
            critical_target -= room.rates[l]
    sound = True
    for i in range(batch.compartments):
        sound &= trial[i] >= 0
    return sound


@routine
def _leap_to(batch: Compiled, room: Compiled, run: int, t: float, halt: float) -> int:
    steps, window = 0, halt - t
    while t < halt:
        room.time[0] = t
        call(room.function, (room.time, room.x, batch.p, room.work, room.rates))
        status = max(check_rates(batch, room), DONE)
        for l in range(batch.jumps.count):
            status = check_supply(batch, room, l, True) if status == DONE else status
        if steps & POLL_MASK == 0 and status == DONE:
            status = batches.poll(batch, room, 0, t, run, 0)
        if status != DONE:
            return status
        leap = min(min(_longest_leap(batch, room), room.longest), halt - t)
        if room.smooth_in_time:
            window = _steady_for(batch, room, t, min(min(leap, 2 * window), 2 / _critical_rate(batch, room)))
            leap = window
        critical = _critical_rate(batch, room)
        while True:
            wait = exponential(room.stream) / critical if critical > 0 else math.inf
            if _try_leap(batch, room, t, min(wait, leap), uniform(room.stream) * critical if wait < leap else -1.0):
                break
            leap = min(wait, leap) / 2
        largest = 0.0
        for i in range(batch.n):
            room.x[i] = room.trial[i]
            largest = max(largest, room.x[i])
        if largest >= LARGEST_COUNT or not t + leap > t:
            return batches.fail(batch, room, BAD_RATE, 0, t)
        t = halt if min(wait, leap) >= halt - t else t + min(wait, leap)
        steps += 1
    return DONE


@routine
def _run(batch: Compiled, room: Compiled, run: int) -> int:
    t = batch.start
    for row in range(batch.first, batch.last):
        status = _leap_to(batch, room, run, t, batch.times[row])
        if status != DONE:
            return status
        batches.record(batch, room, run, 0, row)
        t = batch.times[row]
    return _leap_to(batch, room, run, t, batch.end)


_simulate = batches.one_by_one(_run)
