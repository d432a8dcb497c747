"""Turns simulated states into the columns of a table: compartments, incidence and observations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from epispec.distributions.outliers import draw_with
from epispec.dynamics.observations import check_arguments, period_starts
from epispec.dynamics.present_reproduction import GROWTH_RATE, PresentReproduction, built_in_names
from epispec.model import Model
from epispec.numerics.variates import Variates
from epispec.spec.types import RT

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
        self.latent = {
            column: len(model.compartments) + model.latent.index(n)
            for column, n in enumerate(names)
            if n in model.latent
        }
        outputs = (*model.metadata.outputs, *model.metadata.hidden_outputs)
        self.outputs = {column: outputs.index(name) for column, name in enumerate(names) if name in outputs}
        built_in = built_in_names(model) if {RT, GROWTH_RATE}.intersection(names) else []
        self.reproduction = {column: int(n == GROWTH_RATE) for column, n in enumerate(names) if n in built_in}
        self.counted = {}
        for column, name in enumerate(names):
            if name in model.transition_sums:
                self.counted[column] = model.state_size + len(self.counters)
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
        real = {*self.latent, *self.outputs, *self.reproduction}
        return [observed.get(column, counts_are_whole and column not in real) for column in range(len(self.names))]

    def of(self, records: np.ndarray, streams: np.ndarray, p: np.ndarray) -> np.ndarray:
        """[run, time, column] from records[run, record time, cell], whose counters run from the start."""
        if self.names == self.model.compartments:
            return records[:, :, : len(self.names)]
        rows = records[:, np.searchsorted(self.record_times, self.times)]
        table = np.empty((len(records), len(self.times), len(self.names)))
        for column, cells in self.sums.items():
            table[:, :, column] = rows[:, :, cells].sum(axis=2)
        table[:, :, list(self.latent)] = rows[:, :, list(self.latent.values())]
        for column, cell in self.counted.items():
            table[:, :, column] = np.diff(rows[:, :, cell], axis=1, prepend=0)
        self.fill_outputs(table, rows, p)
        for column, begins in self._begins.items():
            cells = [self.counted[column]] if column in self.counted else list(self.observations[column].resets)
            rows[:, :, cells] -= records[:, np.searchsorted(self.record_times, begins)][:, :, cells]
            if column in self.counted:
                table[:, :, column] = rows[:, :, cells[0]]
        if self.observations:
            arguments = self.model.observation_arguments(self.times, self.model.floored(np.moveaxis(rows, 2, 0)), p)
            for column, own in self.observations.items():
                given, share = own.arguments_in(arguments), own.outliers_in(arguments)
                check_arguments(own, self.times, given, share)
                table[:, :, column] = draw_with(own.distribution, share, Variates(streams), *given)
        return table

    def fill_outputs(self, table: np.ndarray, rows: np.ndarray, p: np.ndarray) -> None:
        if self.outputs:
            found = self.model.outputs(self.times, np.moveaxis(rows, 2, 0), p)
            table[:, :, list(self.outputs)] = np.moveaxis(found[list(self.outputs.values())], 0, 2)
        if self.reproduction:
            found = PresentReproduction(self.model).of(self.times, np.moveaxis(rows, 2, 0), p)
            table[:, :, list(self.reproduction)] = np.moveaxis(found[list(self.reproduction.values())], 0, 2)
