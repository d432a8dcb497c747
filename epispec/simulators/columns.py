"""Turns simulated states into the columns of a table: compartments, incidence and observations."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epispec.dynamics.observations import COUNTING, arguments, streams_of, tally_counters
from epispec.model import Model

OBSERVING = 1 << 32  # added to a stream's purpose, so that observing a run does not change it


class Columns:
    """To give `names` at `times`, simulate with `counters` and record at `record_times`."""

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        start: float,
        times: np.ndarray,
        present: np.ndarray | bool = True,
        period: float | None = None,
    ) -> None:
        """`period` is the reporting period of observations that state none, in place of the spacing of `times`."""
        self.model, self.names, self.times, known = model, tuple(names), times, streams_of(model)
        self.streams = {
            column: replace(known[name], period=known[name].period or period)
            for column, name in enumerate(names)
            if name in known
        }
        self.counters: list[Sequence[int]] = [*tally_counters(model)] if self.streams else []
        self.sums = {column: model.sums[name] for column, name in enumerate(names) if name in model.sums}
        self.outputs = {
            column: model.about["outputs"].index(n) for column, n in enumerate(names) if n in model.about["outputs"]
        }
        self.counted = {}
        for column, name in enumerate(names):
            if name in model.transition_sums:
                self.counted[column] = len(model.compartments) + len(self.counters)
                self.counters.append(model.transition_sums[name])
        shown = np.broadcast_to(present, (len(times), len(names)))
        self._begins, self.begun_earlier = {}, np.zeros(shown.shape, dtype=bool)
        for column, stream in self.streams.items():
            if stream.resets:
                begins = stream.period_starts(times, shown[:, column], start)
                self._begins[column], self.begun_earlier[:, column] = np.maximum(begins, start), begins < start
        self.record_times = np.unique(np.concatenate([times, *self._begins.values()]))

    def whole(self, counts_are_whole: bool) -> list[bool]:
        """Which columns hold whole numbers."""
        observed = {column: stream.distribution in COUNTING for column, stream in self.streams.items()}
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
            cells = list(self.streams[column].resets)
            rows[:, :, cells] -= records[:, np.searchsorted(self.record_times, begins)][:, :, cells]
        if self.streams:
            first, second = arguments(self.model, self.times, np.maximum(np.moveaxis(rows, 2, 0), 0), p)
            for column, stream in self.streams.items():
                table[:, :, column] = stream.draw(streams, self.times, first[stream.number], second[stream.number])
        return table

    def fill_outputs(self, table: np.ndarray, rows: np.ndarray, p: np.ndarray) -> None:
        if self.outputs:
            found = self.model.evaluate(
                "_outputs", len(self.model.about["outputs"]), self.times, np.moveaxis(rows, 2, 0), p
            )
            table[:, :, list(self.outputs)] = np.moveaxis(found[list(self.outputs.values())], 0, 2)
