"""Latent quantities in any stochastic simulator: they stand still while the counts move, for one short step at a time.

Half a step of theirs comes before each of the counts' steps, and half after it (Strang splitting). Their drift is
taken by Heun's rule, and their sd at the step's start, as Itô's integral wants.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from epispec.dynamics.moments import LARGEST_LATENT
from epispec.jit import Floats, Frame, as_routine, call, kernel, routine
from epispec.model.native import Over, ValuesFunction, values_function
from epispec.numerics import draws
from epispec.numerics.streams import WORDS
from epispec.simulators.batches import BAD_RATE, CANCELLED, DONE, Batch
from epispec.simulators.setup import Setup


class Grid(Frame):
    step: float  # the longest
    function: ValuesFunction
    time: Floats
    trial: Floats
    work: Floats
    terms: Floats  # each drift, and then each sd
    later_terms: Floats


def grid_of(setup: Setup) -> Grid:
    model = setup.model
    assert setup.latent_step is not None
    return Grid(
        step=setup.latent_step,
        function=values_function(model, "_latent", Over.RUNS),
        time=np.zeros(1),
        trial=np.zeros(model.state_size),
        work=np.zeros(model.metadata.work_size),
        terms=np.zeros(2 * len(model.latent)),
        later_terms=np.zeros(2 * len(model.latent)),
    )


@routine
def _move(batch: Batch, grid: Grid, t: float, end: float) -> int:
    first, count, h, terms = batch.compartments, batch.latent, end - t, grid.terms
    for run in range(batch.runs):
        x, stream, trial = batch.states[run * batch.n :], batch.streams[run * WORDS :], grid.trial
        grid.time[0] = t
        call(grid.function, (grid.time, x, batch.p, grid.work, terms))
        for i in range(first):
            trial[i] = x[i]
        is_sound = True
        for j in range(count):
            sd = terms[count + j]
            trial[first + j] = x[first + j] + terms[j] * h + sd * math.sqrt(h) * draws.normal(stream, sd > 0.0)
            is_sound &= sd >= 0.0 and abs(trial[first + j]) < LARGEST_LATENT
        if not is_sound:
            batch.failed_at = t
            for i in range(first + count):
                batch.failed_state[i] = (
                    x[i] if i < first or abs(trial[i]) < LARGEST_LATENT or trial[i] != trial[i] else trial[i]
                )
            return BAD_RATE
        grid.time[0] = np.nextafter(end, -math.inf)
        call(grid.function, (grid.time, trial, batch.p, grid.work, grid.later_terms))
        for j in range(count):
            bend = 0.5 * h * (grid.later_terms[j] - terms[j])
            x[first + j] = trial[first + j] + (bend if abs(bend) < math.inf else 0.0)  # the next step names a fault
    return DONE


@cache
def on_a_grid(simulate: Callable[[Batch, Any], int]) -> Callable[[Batch, Any, Grid], int]:
    """A kernel around a simulator's own. It leaves the batch's span as it found it."""
    move_counts = as_routine(simulate)

    def with_latent(batch: Batch, workspace: Any, grid: Grid) -> int:
        start, end, first, last = batch.start, batch.end, batch.first, batch.last
        t, status = start, DONE
        batch.first = batch.last = 0
        for row in range(first, last + 1):
            halt = batch.times[row] if row < last else end
            steps = max(1, math.ceil((halt - t) / grid.step - 1e-9)) if halt > t else 0
            for number in range(steps):
                batch.start = t + (halt - t) * number / steps
                batch.end = halt if number + 1 == steps else t + (halt - t) * (number + 1) / steps
                middle = 0.5 * (batch.start + batch.end)
                status = _move(batch, grid, batch.start, middle)
                status = move_counts(batch, workspace) if status == DONE else status
                status = _move(batch, grid, middle, batch.end) if status == DONE else status
                status = CANCELLED if batch.cancel[0] else status
                if status != DONE:
                    break
            if status != DONE:
                break
            t = halt
            for run in range(batch.runs if row < last else 0):
                for i in range(batch.n):
                    batch.records[(run * batch.rows + row) * batch.n + i] = batch.states[run * batch.n + i]
        batch.start, batch.end, batch.first, batch.last = start, end, first, last
        return status

    return kernel(with_latent, around=simulate)
