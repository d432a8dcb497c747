"""`diffusion` and `sde`: Euler-Maruyama steps, transition by transition, so that totals are conserved.

`diffusion` has the demographic noise of Guy et al. (2015), and on top of it any environmental noise.
`sde` has only the environmental noise of Pan et al. (2014).
"""

import math
from typing import Any

from epispec.jit.compiling import Compiled, inlined, routine
from epispec.jit.frames import Frame, call, lanes
from epispec.jit.packs import floor, lanes_where, larger, sqrt, where
from epispec.numerics import draws
from epispec.simulators.batches import BAD_RATE, DONE
from epispec.simulators.engine import Setting
from epispec.simulators.fixed_steps import WIDTH, add_jump, check_rates, check_supply, stepping_kernel, within_supply


def prepare(setting: Setting, runs: int, demographic: bool = True) -> tuple[Any, Frame]:
    model = setting.model
    noises, transitions = len(model.about["noise"]), len(model.transitions)
    return _simulate, setting.room(
        WIDTH,
        dt=setting.dt,
        smooth_in_time=model.about["smooth_in_time"],
        demographic=demographic,
        noises=noises,
        slope_function=model.kernel("_rate_slopes", WIDTH, "runs") if noises else 0,
        noise_seeds=lanes(len(model.given) * noises, WIDTH),
        work_slopes=lanes(model.about["work"] * noises, WIDTH),
        slopes=lanes(transitions * noises, WIDTH),
        amounts=lanes(transitions, WIDTH),
        trial=lanes(setting.n, WIDTH),
    )


def prepare_sde(setting: Setting, runs: int) -> tuple[Any, Frame]:
    return prepare(setting, runs, demographic=False)


@routine
def _excuse_fractions(batch: Compiled, room: Compiled) -> None:
    """X(X - 1) is negative at X = 0.5, which no jump process reaches. Such a rate counts as zero."""
    for i in range(batch.n):
        room.trial[i] = floor(room.x[i])
    call(room.function, (room.time, room.trial, batch.p, room.work, room.amounts))
    for l in range(batch.jumps.count):
        room.rates[l] = where((room.rates[l] < 0.0) & (room.amounts[l] >= 0.0), 0.0, room.rates[l])


@inlined
def _add_environmental_noise(batch: Compiled, room: Compiled, h: float) -> None:
    noises, slopes = room.noises, room.slopes
    arguments = (room.time, room.x, batch.p, room.work, room.rates, noises, room.noise_seeds, room.work_slopes, slopes)
    call(room.slope_function, arguments)
    for k in range(noises):
        felt = slopes[k] != 0.0
        for l in range(1, batch.jumps.count):
            felt |= slopes[l * noises + k] != 0.0
        increment = math.sqrt(h) * draws.normal(room.stream, felt)
        for l in range(batch.jumps.count):
            room.amounts[l] += slopes[l * noises + k] * increment


@inlined
def _apply(batch: Compiled, room: Compiled) -> None:
    """The whole step if it leaves no count negative; else each transition in turn, cut to what is there."""
    x, trial = room.x, room.trial
    for i in range(batch.n):
        trial[i] = x[i]
    for l in range(batch.jumps.count):
        add_jump(batch, trial, l, room.amounts[l])
    crossed = trial[0] < 0.0
    for i in range(1, batch.compartments):
        crossed |= trial[i] < 0.0
    for l in range(batch.jumps.count if lanes_where(crossed) else 0):
        add_jump(batch, x, l, within_supply(batch, x, l, room.amounts[l]))
    for i in range(batch.n):
        x[i] = where(crossed, larger(0.0, x[i]) if i < batch.compartments else x[i], trial[i])


@routine
def _step(batch: Compiled, room: Compiled, t: float, h: float) -> int:
    call(room.function, (room.time, room.x, batch.p, room.work, room.rates))
    status = check_rates(batch, room)
    if status == BAD_RATE:
        _excuse_fractions(batch, room)
        status = check_rates(batch, room)
    for l in range(batch.jumps.count):
        status = check_supply(batch, room, l, False) if status == DONE else status
    if status > DONE or (status != DONE and not room.noises):
        return status
    for l in range(batch.jumps.count):
        room.amounts[l] = room.rates[l] * h
        if room.demographic:
            room.amounts[l] += sqrt(room.amounts[l]) * draws.normal(room.stream, room.rates[l] > 0.0)
    if room.noises:
        _add_environmental_noise(batch, room, h)
    _apply(batch, room)
    return DONE


_simulate = stepping_kernel(_step)
