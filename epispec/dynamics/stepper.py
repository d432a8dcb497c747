"""The Dormand-Prince 5(4) stepper for the moment equations. All lanes share one step size.

Shared steps keep finite differences between lanes smooth. A lane that fails is set to NaN, and the others go on.
"""

import math

import numpy as np

from epispec.dynamics.events import EventTable, apply_to_moments
from epispec.dynamics.moments import MomentSystem, moment_slopes
from epispec.jit import Floats, Handle, Ints, Lanes, Mask, Pack, call, inlined, kernel, routine
from epispec.jit.packs import absolute, lane, lane_count, lanes_where, larger, where

STAGES = 7
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
).ravel()
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class Integration(MomentSystem):
    trial: Lanes
    slopes: Lanes  # of every stage
    step: float = 0.0
    rtol: float
    atol: float
    watched: Ints  # the elements of y whose errors set the step
    watched_count: int
    peak_rate: Lanes  # a rate below minus `negative_slack` times this fails its lane
    negative_slack: float = 1e-6

    step_limit: int = 0  # in one span; past it, the span is stiff
    solves_stiff: bool = False
    delegates: bool = False  # every span, since the rates jump at thresholds on the counts
    other_solver: Handle[float, float]  # advances y from one time to another

    stops: Floats  # rising, and ending in infinity
    next_stop: int = 0
    events: EventTable


@routine
def abandon(system: Integration, failing: Mask, t: float) -> None:
    system.failed_at = t
    for i in range(system.n):
        system.failed_state[i] = where(failing, system.y[i], system.failed_state[i])
    for i in range(system.size):
        system.y[i] = where(failing, math.nan, system.y[i])


@inlined
def begin_stage(system: Integration, stage: int, t: float, h: float) -> float:
    """Fill `trial`, and return the stage's time."""
    size, y, trial, slopes = system.size, system.y, system.trial, system.slopes
    for i in range(size):
        change = _WEIGHTS[6 * stage] * slopes[i]
        for earlier in range(1, stage):
            change += _WEIGHTS[6 * stage + earlier] * slopes[earlier * size + i]
        trial[i] = y[i] + h * change
    return t + _NODES[stage] * h


@inlined
def error_of(system: Integration, i: int, h: float, atol: float) -> Pack:
    """Of one element of `trial`, as a multiple of the tolerance."""
    error = _ERROR[0] * system.slopes[i]
    for stage in range(2, STAGES):
        error += _ERROR[stage] * system.slopes[stage * system.size + i]
    ratio = absolute(h * error) / (atol + system.rtol * larger(absolute(system.y[i]), absolute(system.trial[i])))
    return where(ratio == ratio, ratio, math.inf)


@inlined
def step_factor(error: float) -> float:
    return min(5.0, max(0.2, 0.9 * (error + 1e-30) ** -0.2))


@routine
def _try_step(system: Integration, t: float, h: float, latest: float) -> Pack:
    """Fill `trial`, and return each lane's error as a multiple of the tolerance."""
    size, y = system.size, system.y
    for stage in range(1, STAGES):
        now = min(begin_stage(system, stage, t, h), latest)
        moment_slopes(system, now, system.trial, system.slopes[stage * size :])
    worst = where(y[0] == y[0], 0.0, 0.0)
    for watched in range(system.watched_count):
        worst = larger(error_of(system, system.watched[watched], h, system.atol), worst)
    return where(y[0] == y[0], worst, 0.0)


@inlined
def abandon_negative_rates(system: Integration, t: float) -> None:
    lowest = system.rates[0]
    for l in range(system.jumps.count):
        system.peak_rate[0] = larger(system.rates[l], system.peak_rate[0])
        lowest = where(system.rates[l] < lowest, system.rates[l], lowest)
    negative = (lowest < -system.negative_slack * system.peak_rate[0] - 1e-9) & (system.y[0] == system.y[0])
    if lanes_where(negative):
        abandon(system, negative, t)


@routine
def is_at_corner(system: Integration, t: float, h: float, errors: Pack) -> Mask:
    """Whether steps too short to show in t should go on: a count is about to run out, and none explodes."""
    y, slopes = system.y, system.slopes
    runs_out, is_calm = y[0] < y[0], y[0] == y[0]
    for i in range(system.n):
        runs_out |= (y[i] < 1e-2) & (slopes[i] < 0.0)
        is_calm &= absolute(1e-13 * t * slopes[i]) < 1e-6 * (absolute(y[i]) + 1.0)
    return runs_out & is_calm & (errors < math.inf) & (h > 1e-28 * abs(t))


@routine
def integrate(system: Integration, t: float, end: float) -> None:
    """Advance over a span in which the rates are smooth. They are never evaluated at `end`, where they may jump."""
    size, y, slopes = system.size, system.y, system.slopes
    latest = np.nextafter(end, -math.inf)
    moment_slopes(system, t, y, slopes)
    steps = 0
    while t < end:
        pieces = np.ceil(min((end - t) / system.step, 1e30))
        h = (end - t) / pieces
        errors = _try_step(system, t, h, latest)
        error = 0.0
        for index in range(lane_count(errors)):
            error = max(error, lane(errors, index))
        factor = step_factor(error)
        if pieces > 1 or factor < 1 or h * factor > system.step:  # a short last piece says little about the next
            system.step = h * factor
        steps += 1
        if error <= 1:
            t = end if pieces == 1 else t + h
            for i in range(size):
                y[i] = system.trial[i]
                slopes[i] = slopes[6 * size + i]
            abandon_negative_rates(system, min(t, latest))
        elif h < 1e-13 * max(abs(t), 1e-100):
            failing = (errors > 1) & ~is_at_corner(system, t, h, errors)
            if lanes_where(failing):
                abandon(system, failing, t)
                system.step, steps = end - t, 0
        if steps >= system.step_limit and t < end:
            if system.solves_stiff:
                call(system.other_solver, (t, end))
                return
            abandon(system, errors >= error, t)
            steps = 0


@routine
def advance(system: Integration, t: float, end: float) -> None:
    """Advance from t to `end`, halting at every stop on the way."""
    while t < end:
        while system.stops[system.next_stop] <= t:
            system.next_stop += 1
        halt = min(end, system.stops[system.next_stop])
        if system.delegates:
            call(system.other_solver, (t, halt))
        else:
            integrate(system, t, halt)
        t = halt
        if t == system.stops[system.next_stop]:
            apply_to_moments(system, system.events, t)


@kernel
def slopes_of_trial(system: Integration, t: float) -> None:
    """The equations alone, for the stiff solver."""
    moment_slopes(system, t, system.trial, system.slopes)
