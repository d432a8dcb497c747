"""Series of counts as a schedule: what is read at each time, and when counters go back to zero."""

from dataclasses import dataclass

import numpy as np

from epispec.data.states import States
from epispec.dynamics.observations import Stream, streams_of, tally_counters
from epispec.errors import InputError
from epispec.estimators.problem import Problem
from epispec.filters.kalman import Schedule
from epispec.filters.kalman_pass import EXACT, MODELLED, RESET, START
from epispec.model import Model

_NO_ROW = -1


@dataclass(frozen=True)
class Layout:
    """A schedule, and for each of its entries the series and the row that it came from."""

    schedule: Schedule
    series: np.ndarray
    row: np.ndarray
    names: list[str]  # of the schedule's sums
    streams: list[Stream]
    notes: list[str]

    @property
    def read(self) -> np.ndarray:
        """The entries that are data."""
        return (self.schedule.kind == EXACT) | (self.schedule.kind == MODELLED)

    def moments(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each observation's mean and variance, from the arguments of its distribution."""
        mean, variance = first.copy(), np.zeros_like(first)
        for stream in self.streams:
            own = (self.schedule.kind == MODELLED) & (self.schedule.target == stream.number)
            mean[own], variance[own] = stream.moments(first[own], second[own])
        return mean, variance

    def name(self, entry: int) -> str:
        target = self.schedule.target[entry]
        return self.streams[target].name if self.schedule.kind[entry] == MODELLED else self.names[target]


def lay_out(problem: Problem) -> Layout:
    model, streams = problem.model, streams_of(problem.model)
    counted = [name for name in model.transition_sums if name in problem.columns]
    summed = [name for name, cells in model.sums.items() if name in problem.columns and len(cells) > 1]
    tallies = tally_counters(model) if problem.has_observations else []
    names, notes = [*model.compartments, *[""] * len(tallies), *counted, *summed], list[str]()
    times, restarts, entries, rows_before = [], [], [], 0
    for number, states in enumerate(problem.states):
        start = states.series.times[0] if states.anchored else model.start
        at, kind, target, value, row = _entries(model, states, start, names, streams, notes)
        own = np.unique(np.append(start, at))
        order = np.lexsort((kind, at))
        entries.append(
            [
                part[order]
                for part in (rows_before + np.searchsorted(own, at), kind, target, value, 0 * row + number, row)
            ]
        )
        times.append(own)
        restarts.append(own == start)
        rows_before += len(own)
    row, kind, target, value, series, source_row = map(np.concatenate, zip(*entries, strict=True))
    counters = [*tallies, *(model.transition_sums[name] for name in counted)]
    sums = [*([cell] for cell in range(len(names) - len(summed))), *(model.sums[name] for name in summed)]
    schedule = Schedule(np.concatenate(times), np.concatenate(restarts), row, kind, target, value, sums, counters)
    return Layout(schedule, series, source_row, names, list(streams.values()), list(dict.fromkeys(notes)))


def _entries(
    model: Model, states: States, start: float, names: list[str], streams: dict[str, Stream], notes: list[str]
) -> list[np.ndarray]:
    """Times, kinds, targets, values and the table's rows."""
    series, parts = states.series, []

    def add(
        times: np.ndarray,
        kind: int | np.ndarray,
        target: int | np.ndarray,
        values: np.ndarray | float,
        rows: np.ndarray | int,
    ) -> None:
        parts.append(np.broadcast_arrays(times, kind, target, values, rows))

    rows, cells = np.nonzero(~np.isnan(states.counts))
    add(
        series.times[rows],
        np.where(states.anchored & (rows == 0), START, EXACT),
        cells,
        states.counts[rows, cells],
        rows,
    )
    for name, values in zip(series.columns, series.values.T, strict=True):
        present = ~np.isnan(values)
        if len(model.sums.get(name, ())) > 1 and present.any():
            add(series.times[present], EXACT, names.index(name), values[present], np.flatnonzero(present))
        elif name in model.transition_sums and name in names:
            rows = np.flatnonzero(present & (series.times > start))
            add(series.times[rows], EXACT, names.index(name), values[rows], rows)
            add(series.times, RESET, names.index(name), 0.0, _NO_ROW)
        elif (stream := streams.get(name)) and present.any():
            rows, begins = _periods(stream, states, start, values, notes)
            add(series.times[rows], MODELLED, stream.number, values[rows], rows)
            for cell in stream.resets:
                add(begins[begins > start], RESET, cell, 0.0, _NO_ROW)
    return [np.concatenate(part) for part in zip(*parts, strict=True)]


def _periods(
    stream: Stream, states: States, start: float, values: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The rows that count, and when their reporting periods begin."""
    times, present = states.series.times, ~np.isnan(values)
    if not stream.resets:
        return np.flatnonzero(present), np.empty(0)
    begins = stream.period_starts(times, present, start)
    # Nothing happens before the spec's start, but a series that starts from its own row has an unknown past.
    early = present & ((times <= start) | (states.anchored & (begins < start)))
    if np.any(values[early] != 0):
        notes.append(
            f"{stream.name} at t = {times[early][-1]:g} counts events before the start, and is left out. "
            "Set time.start earlier to use it."
        )
    rows = np.flatnonzero(present & ~early)
    for at in np.flatnonzero(begins[rows[1:]] < times[rows[:-1]] - 1e-9 * (times - begins)[rows[1:]])[:1]:
        row = rows[at + 1]
        message = f"the period of {stream.name}, {begins[row]:g} to {times[row]:g}, overlaps that of the row before"
        hint = (
            "For irregular rows, give the observation 'period: since_previous'. Else check its 'period' and the times."
        )
        raise InputError("E417", message, hint, states.series.place(row))
    return rows, np.maximum(begins[rows], np.append(start, times[rows[:-1]])[: len(rows)])
