"""A pass of the Gaussian filter over rows of entries. An entry reads an observation, or reads or sets a sum of cells.

Entries are taken one at a time, each given those before it. One whose variance has then vanished is fixed
by a conservation law or an absorbing state, and adds nothing: so the likelihood is that of the reduced coordinates.
With `offset`, the mean is a path that is never corrected plus a deviation in the last column: Guy et al.'s contrast.
"""

import math

from epispec.dynamics.events import apply_events
from epispec.dynamics.stepper import advance
from epispec.jit.compiling import Compiled, inlined, kernel, routine
from epispec.jit.frames import call
from epispec.jit.packs import absolute, lanes_where, larger, log, where

START, EXACT, MODELLED, PEEK, RESET = range(5)  # within a row, entries come in this order

_CANCELLED = 1e-10  # of a variance before its row's updates: what is left below this is rounding error
_CANCELLED_IN_ROW = 1e-13  # the same, of the largest variance in the row
_NEGLIGIBLE = 1e-11  # a variance in counts that only rounding error in an empty compartment gives


@routine
def _project_sum(walk: Compiled, entry: int) -> None:
    flow, target = walk.flow, walk.target[entry]
    n, count, matrix = flow.n, flow.count, flow.y[flow.n :]
    walk.predicted[entry] = 0.0
    walk.variance[entry] = 0.0
    for i in range(flow.spread):
        walk.gain[i] = 0.0
    for member in range(walk.sum_start[target], walk.sum_start[target + 1]):
        cell = walk.sum_at[member]
        walk.predicted[entry] += flow.y[cell]
        if walk.offset:
            walk.predicted[entry] += matrix[cell * count + n]
        for i in range(flow.spread):
            walk.gain[i] += matrix[cell * count + i]
    if flow.spread:
        for member in range(walk.sum_start[target], walk.sum_start[target + 1]):
            walk.variance[entry] += walk.gain[walk.sum_at[member]]


@routine
def _condition(walk: Compiled, innovation: Compiled, precision: Compiled) -> None:
    flow, gain = walk.flow, walk.gain
    n, count, matrix = flow.n, flow.count, flow.y[flow.n :]
    for i in range(flow.spread):
        weight = gain[i] * precision
        if walk.offset:
            matrix[i * count + n] += weight * innovation
        else:
            flow.y[i] += weight * innovation
        for j in range(i + 1):
            reduced = matrix[i * count + j] - weight * gain[j]
            matrix[i * count + j] = reduced
            matrix[j * count + i] = reduced


@routine
def _pin(walk: Compiled, entry: int) -> None:
    """Make an entry's one cell known exactly, free of the rounding error that an update leaves."""
    member, value = walk.sum_start[walk.target[entry]], walk.value[entry]
    if walk.sum_start[walk.target[entry] + 1] != member + 1:
        return
    cell = walk.sum_at[member]
    flow = walk.flow
    matrix = flow.y[flow.n :]
    if not walk.offset or walk.kind[entry] != EXACT:
        flow.y[cell] = value + 0.0 * flow.y[cell]  # a failed lane stays NaN
    if walk.offset:
        matrix[cell * flow.count + flow.n] = value - flow.y[cell]
    for i in range(flow.spread):
        matrix[cell * flow.count + i] = 0.0
        matrix[i * flow.count + cell] = 0.0


@routine
def _linearise(walk: Compiled, t: float) -> None:
    """The observations at the row's predicted mean: their moments and slopes, or without a spread their arguments."""
    flow, seen = walk.flow, walk.observations
    flow.time[0] = t
    for i in range(flow.n):
        flow.x[i] = where(flow.y[i] < 0.0, 0.0, flow.y[i])
    if flow.spread:
        call(
            seen.function,
            (flow.time, flow.x, flow.p, flow.work, seen.out, flow.n, seen.identity, flow.work_tangents, seen.slopes),
        )
    else:
        call(seen.function, (flow.time, flow.x, flow.p, flow.work, seen.out))


@routine
def _project_observation(walk: Compiled, entry: int) -> None:
    flow, seen, stream = walk.flow, walk.observations, walk.target[entry]
    n, count, matrix = flow.n, flow.count, flow.y[flow.n :]
    mean, variance = seen.out[stream], seen.out[seen.count + stream]
    if flow.spread:
        variance = where((variance >= 0.0) & (variance < math.inf), variance, math.nan)
    for i in range(flow.spread):
        walk.gain[i] = 0.0
    for cell in range(flow.spread):
        slope = seen.slopes[stream * n + cell]
        if lanes_where(slope != 0.0):
            mean += slope * (flow.y[cell] - flow.x[cell] + (matrix[cell * count + n] if walk.offset else 0.0))
            for i in range(n):
                walk.gain[i] += slope * matrix[cell * count + i]
    for cell in range(flow.spread):
        variance += seen.slopes[stream * n + cell] * walk.gain[cell]
    walk.predicted[entry] = mean
    walk.variance[entry] = larger(seen.least_variance[stream], variance) if flow.spread else variance


@routine
def _project(walk: Compiled, entry: int) -> None:
    """The mean and variance of an entry, and in `gain` its covariance with the state."""
    if walk.kind[entry] == MODELLED:
        _project_observation(walk, entry)
    else:
        _project_sum(walk, entry)


@inlined
def _observe(walk: Compiled, entry: int, largest: Compiled) -> None:
    threshold = _CANCELLED * walk.variance[entry] + _CANCELLED_IN_ROW * largest + (0.0 if walk.offset else _NEGLIGIBLE)
    _project(walk, entry)
    value, variance = walk.value[entry], walk.variance[entry]
    if walk.kind[entry] == MODELLED:  # noise of its own keeps an observation random, on whatever scale
        threshold = where(walk.observations.out[walk.observations.count + walk.target[entry]] > 0.0, 0.0, threshold)
    innovation = value - walk.predicted[entry]
    is_random = ~(variance <= threshold)
    precision = where(is_random, 1.0 / variance, 0.0)
    density = -0.5 * (log(2 * math.pi * variance) + innovation * innovation * precision)
    agrees = absolute(innovation) <= 1e-5 + 1e-9 * abs(value)
    walk.score[entry] = where(is_random, density, where(agrees, 0.0, -math.inf))
    walk.variance[entry] = where(is_random, variance, 0.0)
    walk.loglik[0] += walk.score[entry]
    _condition(walk, innovation, precision)


@routine
def _restart(walk: Compiled) -> None:
    flow = walk.flow
    for i in range(flow.size):
        flow.y[i] = 0.0
    for i in range(walk.compartments):
        flow.y[i] = flow.p[walk.initial_at + i]
    flow.next_stop = 0


@kernel
def run_rows(walk: Compiled, first: int, last: int) -> None:
    flow = walk.flow
    for row in range(first, last):
        if walk.restarts[row]:
            _restart(walk)
            apply_events(flow, walk.times[row])  # a row that gives the state overwrites this
        else:
            advance(flow, walk.times[row - 1], walk.times[row])
        largest, linearised = 0.0 * flow.y[0], False
        for entry in range(walk.row_start[row], walk.row_start[row + 1]):
            kind = walk.kind[entry]
            if kind == START:
                _pin(walk, entry)
            if kind == MODELLED and not linearised:
                _linearise(walk, walk.times[row])
                linearised = True
            if kind in (EXACT, MODELLED):
                _project(walk, entry)
                largest = larger(walk.variance[entry], largest)
        for entry in range(walk.row_start[row], walk.row_start[row + 1]):
            kind = walk.kind[entry]
            if kind == PEEK:
                _project(walk, entry)
            if kind in (EXACT, MODELLED) and flow.spread:
                _observe(walk, entry, largest)
            if kind == RESET or (kind == EXACT and flow.spread):
                _pin(walk, entry)
