"""The Dormand-Prince 5(4) stepper for a flow. All lanes share one step size.

Shared steps keep finite differences between lanes smooth. A lane that fails is set to NaN, and the others go on.
"""

import math

import numpy as np

from epispec.dynamics.events import apply_events
from epispec.dynamics.moments import moment_slopes
from epispec.jit.compiling import Compiled, inlined, kernel, routine
from epispec.jit.frames import call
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


@routine
def _abandon(flow: Compiled, failing: Compiled, t: float) -> None:
    flow.failed_at = t
    for i in range(flow.n):
        flow.last[i] = where(failing, flow.y[i], flow.last[i])
    for i in range(flow.size):
        flow.y[i] = where(failing, math.nan, flow.y[i])


@routine
def _try_step(flow: Compiled, t: float, h: float, latest: float) -> Compiled:
    """Fill `trial`, and return each lane's error as a multiple of the tolerance."""
    size, y, trial, slopes = flow.size, flow.y, flow.trial, flow.slopes
    for stage in range(1, STAGES):
        for i in range(size):
            change = _WEIGHTS[6 * stage] * slopes[i]
            for earlier in range(1, stage):
                change += _WEIGHTS[6 * stage + earlier] * slopes[earlier * size + i]
            trial[i] = y[i] + h * change
        moment_slopes(flow, min(t + _NODES[stage] * h, latest), trial, slopes[stage * size :])
    worst = where(y[0] == y[0], 0.0, 0.0)
    for watched in range(flow.watched_count):
        i = flow.watched[watched]
        error = _ERROR[0] * slopes[i]
        for stage in range(2, STAGES):
            error += _ERROR[stage] * slopes[stage * size + i]
        ratio = absolute(h * error) / (flow.atol + flow.rtol * larger(absolute(y[i]), absolute(trial[i])))
        worst = larger(where(ratio == ratio, ratio, math.inf), worst)
    return where(y[0] == y[0], worst, 0.0)


@inlined
def _abandon_negative_rates(flow: Compiled, t: float) -> None:
    lowest = flow.rates[0]
    for l in range(flow.jumps.count):
        flow.peak_rate[0] = larger(flow.rates[l], flow.peak_rate[0])
        lowest = where(flow.rates[l] < lowest, flow.rates[l], lowest)
    negative = (lowest < -flow.negative_slack * flow.peak_rate[0] - 1e-9) & (flow.y[0] == flow.y[0])
    if lanes_where(negative):
        _abandon(flow, negative, t)


@routine
def integrate(flow: Compiled, t: float, end: float) -> None:
    """Advance over a span in which the rates are smooth. They are never evaluated at `end`, where they may jump."""
    size, y, slopes = flow.size, flow.y, flow.slopes
    latest = np.nextafter(end, -math.inf)
    moment_slopes(flow, t, y, slopes)
    steps = 0
    while t < end:
        pieces = math.ceil(min((end - t) / flow.step, 1e15))
        h = (end - t) / pieces
        errors = _try_step(flow, t, h, latest)
        error = 0.0
        for index in range(lane_count(errors)):
            error = max(error, lane(errors, index))
        factor = min(5.0, max(0.2, 0.9 * (error + 1e-30) ** -0.2))
        if pieces > 1 or factor < 1 or h * factor > flow.step:  # a short last piece says little about the next
            flow.step = h * factor
        steps += 1
        if error <= 1:
            t = end if pieces == 1 else t + h
            for i in range(size):
                y[i] = flow.trial[i]
                slopes[i] = slopes[6 * size + i]
            _abandon_negative_rates(flow, min(t, latest))
        elif h < 1e-13 * max(abs(t), 1e-100):
            _abandon(flow, errors > 1, t)
            flow.step, steps = end - t, 0
        if steps >= flow.step_limit and t < end:
            if flow.stiff_solver:
                call(flow.stiff_solver, (t, end))
                return
            _abandon(flow, errors >= error, t)
            steps = 0


@routine
def advance(flow: Compiled, t: float, end: float) -> None:
    """Advance from t to `end`, halting at every stop on the way."""
    while t < end:
        while flow.stops[flow.next_stop] <= t:
            flow.next_stop += 1
        halt = min(end, flow.stops[flow.next_stop])
        integrate(flow, t, halt)
        t = halt
        if t == flow.stops[flow.next_stop]:
            apply_events(flow, t)


@kernel
def slopes_of_trial(flow: Compiled, t: float) -> None:
    """The equations alone, for the stiff solver."""
    moment_slopes(flow, t, flow.trial, flow.slopes)
