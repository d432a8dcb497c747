"""Series of counts as a schedule for the Gaussian filter."""

from dataclasses import dataclass

import numpy as np

from epispec.data.states import States
from epispec.dynamics.gaussian import Schedule
from epispec.estimators.problem import Problem
from epispec.numerics.kalman import EXACT, RESET, START


@dataclass(frozen=True)
class Layout:
    """A schedule, and for each of its entries the series, row and column that it came from."""

    schedule: Schedule
    series: np.ndarray
    row: np.ndarray
    names: list[str]  # by the schedule's targets


def lay_out(problem: Problem) -> Layout:
    model = problem.model
    counted = [name for name in model.transitions if any(name in s.series.columns for s in problem.states)]
    names = [*model.compartments, *counted]
    times, restarts, entries, rows_before = [], [], [], 0
    for number, states in enumerate(problem.states):
        lead = int(not states.anchored)  # a row for the spec's initial counts
        row, kind, target, value = _entries(states, names, len(model.compartments))
        entries.append((row + lead + rows_before, kind, target, value, np.full(len(row), number), row))
        times.append(np.append([model.start] * lead, states.series.times))
        restarts.append(np.arange(len(times[-1])) == 0)
        rows_before += len(times[-1])
    row, kind, target, value, series, source_row = map(np.concatenate, zip(*entries, strict=True))
    sums, counters = ([[cell] for cell in range(len(names))], [[model.transitions.index(name)] for name in counted])
    schedule = Schedule(np.concatenate(times), np.concatenate(restarts), row, kind, target, value, sums, counters)
    return Layout(schedule, series, source_row, names)


def _entries(states: States, names: list[str], compartments: int) -> tuple[np.ndarray, ...]:
    """Each row reads what it has, and then sets the counters back to zero."""
    series, counters = states.series, len(names) - compartments
    values = np.full((len(series.times), len(names) + counters), np.nan)
    values[:, :compartments], values[:, len(names) :] = states.counts, 0
    for cell, name in enumerate(names[compartments:], compartments):
        if name in series.columns:
            values[:, cell] = series.values[:, series.columns.index(name)]
    kinds = np.tile(np.repeat([EXACT, RESET], [len(names), counters]), (len(values), 1))
    if states.anchored:
        values[0, compartments:], kinds[0] = np.nan, START
    row, slot = np.nonzero(~np.isnan(values))
    return row, kinds[row, slot], np.where(slot < len(names), slot, slot - counters), values[row, slot]
