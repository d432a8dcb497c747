"""Turns simulated states into the columns of a table: compartments, incidence and observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epispec.dynamics.observations import check_arguments, period_starts
from epispec.model import Model
from epispec.numerics.variates import Variates

OBSERVING = 1 << 32  # added to a stream's purpose, so that observing a run does not change it


class Columns:
    """To give `names` at `times`, simulate with `counters` and record at `record_times`."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        start: float,
        times: np.ndarray,
        recorded: np.ndarray | bool = True,
        period: float | None = None,
        known_begins: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """`period` is the reporting period of observations that state none, in place of the spacing of `times`.

        `known_begins` are a series' own.
        """
        self.model, self.names, self.times, known = model, tuple(names), times, model.metadata.observations
        self.observations = {
            column: replace(known[name], period=known[name].period or period)
            for column, name in enumerate(names)
            if name in known
        }
        self.counters: list[Sequence[int]] = [*model.metadata.tallies] if self.observations else []
        self.sums = {column: model.sums[name] for column, name in enumerate(names) if name in model.sums}
        self.outputs = {
            column: model.metadata.outputs.index(n) for column, n in enumerate(names) if n in model.metadata.outputs
        }
        self.counted = {}
        for column, name in enumerate(names):
            if name in model.transition_sums:
                self.counted[column] = len(model.compartments) + len(self.counters)
                self.counters.append(model.transition_sums[name])
        shown = np.broadcast_to(recorded, (len(times), len(names)))
        self._begins, self.begun_earlier = {}, np.zeros(shown.shape, dtype=bool)
        for column, name in enumerate(names):
            observation, given = self.observations.get(column), (known_begins or {}).get(name)
            if given is not None or (observation and observation.resets):
                begins = period_starts(observation, times, shown[:, column], start, given)
                self._begins[column], self.begun_earlier[:, column] = np.maximum(begins, start), begins < start
        self.record_times = np.unique(np.concatenate([times, *self._begins.values()]))

    def whole(self, counts_are_whole: bool) -> list[bool]:
        """Which columns hold whole numbers."""
        observed = {column: observation.distribution.is_discrete for column, observation in self.observations.items()}
        return [
            observed.get(column, counts_are_whole and column not in self.outputs) for column in range(len(self.names))
        ]

    def of(self, records: np.ndarray, streams: np.ndarray, p: np.ndarray) -> np.ndarray:
        """[run, time, column] from records[run, record time, cell], whose counters run from the start."""
        if self.names == self.model.compartments:
            return records[:, :, : len(self.names)]
        rows = records[:, np.searchsorted(self.record_times, self.times)]
        table = np.empty((len(records), len(self.times), len(self.names)))
        for column, cells in self.sums.items():
            table[:, :, column] = rows[:, :, cells].sum(axis=2)
        for column, cell in self.counted.items():
            table[:, :, column] = np.diff(rows[:, :, cell], axis=1, prepend=0)
        self.fill_outputs(table, rows, p)
        for column, begins in self._begins.items():
            cells = [self.counted[column]] if column in self.counted else list(self.observations[column].resets)
            rows[:, :, cells] -= records[:, np.searchsorted(self.record_times, begins)][:, :, cells]
            if column in self.counted:
                table[:, :, column] = rows[:, :, cells[0]]
        if self.observations:
            arguments = self.model.observation_arguments(self.times, np.maximum(np.moveaxis(rows, 2, 0), 0), p)
            for column, own in self.observations.items():
                check_arguments(own, self.times, own.arguments_in(arguments))
                table[:, :, column] = own.distribution.draw(Variates(streams), *own.arguments_in(arguments))
        return table

    def fill_outputs(self, table: np.ndarray, rows: np.ndarray, p: np.ndarray) -> None:
        if self.outputs:
            found = self.model.outputs(self.times, np.moveaxis(rows, 2, 0), p)
            table[:, :, list(self.outputs)] = np.moveaxis(found[list(self.outputs.values())], 0, 2)
