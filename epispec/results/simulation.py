"""What `simulate` returns: runs, their summary, or an event log."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.network import Network
from epispec.dynamics.clock import dates_of_times
from epispec.errors import ComputationError
from epispec.model import Model
from epispec.results.base import TableResult, provenance
from epispec.simulators import ode
from epispec.simulators.engine import Log
from epispec.simulators.methods import SIMULATORS
from epispec.simulators.network import logged_moves
from epispec.simulators.running_summary import QUANTILES

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_CELLS_A_PIECE = 1_000_000
_RUNS_FOR_BANDS = 20


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(TableResult):
    """What `Runs`, `Summary` and `EventLog` share.

    Attributes:
        times: Those of the records.
        compartments: Their names, with the stages of each added up.
        method: The simulator's name.
        runs: The number of runs.
        seed: It gives the same runs again. None for a deterministic method.
    """

    model: Model
    method: str
    seed: int | None
    runs: int
    times: np.ndarray
    on_network: bool = field(default=False, kw_only=True)

    @property
    def compartments(self) -> tuple[str, ...]:
        return tuple(self.model.shown)

    def _title(self) -> str:
        runs = "" if self.seed is None else f", {self.runs:,} run{'s' * (self.runs != 1)}, seed {self.seed}"
        return f"{self.model.name}: {self.method}{runs}"

    def _header(self) -> dict[str, Any]:
        return {**provenance(self.model, self.seed), "method": self.method, "runs": self.runs}

    def _table(self, columns: dict[str, Any]) -> "pd.DataFrame":
        import pandas as pd

        dates = dates_of_times(self.model, columns["time"], self.model.start_date)
        return pd.DataFrame(columns if dates is None or "date" in columns else {**columns, "date": dates})

    def _plot(self, names: tuple[str, ...], paths: np.ndarray | None, quantiles: np.ndarray | None) -> "Figure":
        from epispec.report.path_plot import plot_paths

        limit = None
        if SIMULATORS[self.method].is_random and not self.on_network:
            with suppress(ComputationError):  # runs may stay finite where their limit does not
                path = ode.solve(self.model, self.times, (), covariance=False)[0]
                limit = np.column_stack([path[:, cells].sum(axis=1) for cells in self.model.shown.values()])
        dates = dates_of_times(self.model, self.times, self.model.start_date)
        times = self.times if dates is None else dates
        return plot_paths(self._title(), names, times, self.model.time_unit, paths, quantiles, limit)


def gaussian_quantiles(mean: np.ndarray, sd: np.ndarray, is_signed: np.ndarray) -> np.ndarray:
    """Cut at zero in the columns of counts."""
    least = np.where(is_signed, -np.inf, 0)
    return np.array([np.maximum(mean + NormalDist().inv_cdf(level) * sd, least) for level in QUANTILES.values()])


@dataclass(frozen=True, repr=False, eq=False)
class Runs(Simulation):
    """Runs, recorded at `times`. `to_frame()` has a row for each run and time.

    Attributes:
        counts: `counts[run, time, compartment]`.
        columns: `columns[name][run, time]`, for the compartments and for every other column of the table.
        sd: `sd[time, compartment]` for `lna`, and otherwise None.
    """

    names: tuple[str, ...]
    values: np.ndarray
    lna_sd: np.ndarray | None = None
    whole: Sequence[bool] = ()  # by column, where they are not all alike

    @property
    def counts(self) -> np.ndarray:
        return self._typed(self.values[:, :, : len(self.compartments)], 0)

    @property
    def sd(self) -> np.ndarray | None:
        return None if self.lna_sd is None else self.lna_sd[:, : len(self.compartments)]

    @property
    def columns(self) -> dict[str, np.ndarray]:
        return {name: self._typed(self.values[:, :, at], at) for at, name in enumerate(self.names)}

    def _bands(self, sd: np.ndarray) -> np.ndarray:
        return gaussian_quantiles(self.values[0], sd, np.isin(self.names, self.model.latent))

    def _typed(self, values: np.ndarray, column: int) -> np.ndarray:
        return values.astype(np.int64, copy=False) if self.whole and self.whole[column] else values

    def to_frame(self) -> "pd.DataFrame":
        return self._frame_of(0, self.runs)

    def _frames(self) -> Iterator["pd.DataFrame"]:
        piece = max(1, _CELLS_A_PIECE // self.values[0].size)
        return (self._frame_of(first, min(first + piece, self.runs)) for first in range(0, self.runs, piece))

    def _frame_of(self, first: int, stop: int) -> "pd.DataFrame":
        columns = {"run": np.repeat(np.arange(first, stop), len(self.times)), "time": np.tile(self.times, stop - first)}
        columns |= {name: self._typed(self.values[first:stop, :, at].ravel(), at) for at, name in enumerate(self.names)}
        if self.lna_sd is not None:
            bands = self._bands(self.lna_sd)
            for at, name in enumerate(self.names):
                columns |= {f"{name}_sd": self.lna_sd[:, at], f"{name}_q025": bands[0, :, at]}
                columns |= {f"{name}_q975": bands[-1, :, at]}
        return self._table(columns)

    @np.errstate(invalid="ignore")  # Rt is infinite where nobody recovers
    def _figure(self) -> "Figure":
        if self.lna_sd is not None:
            return self._plot(self.names, None, self._bands(self.lna_sd))
        enough = self.runs >= _RUNS_FOR_BANDS
        return self._plot(
            self.names, self.values, np.quantile(self.values, [*QUANTILES.values()], 0) if enough else None
        )


@dataclass(frozen=True, repr=False, eq=False)
class Summary(Simulation):
    """The distribution of runs at each of `times`. `to_frame()` has a row for each time.

    Attributes:
        names: The columns: the compartments, and any latent quantities, outputs, incidence and observations.
        mean: `mean[time, name]`.
        sd: `sd[time, name]`.
        quantiles: `quantiles[level, time, name]`, at 2.5%, 25%, 50%, 75% and 97.5%.
    """

    names: tuple[str, ...]
    mean: np.ndarray
    sd: np.ndarray
    quantiles: np.ndarray

    def to_frame(self) -> "pd.DataFrame":
        parts = {"mean": self.mean, "sd": self.sd, **dict(zip(QUANTILES, self.quantiles, strict=True))}
        columns = {f"{name}_{part}": v[:, at] for at, name in enumerate(self.names) for part, v in parts.items()}
        return self._table({"time": self.times, **columns})

    def _figure(self) -> "Figure":
        return self._plot(self.names, None, self.quantiles)


@dataclass(frozen=True, repr=False, eq=False)
class EventLog(Simulation):
    """Every event of every run, up to the last of `times`. `to_frame()` has a row for each event."""

    events: Log
    counts: np.ndarray
    network: Network | None

    def to_frame(self) -> "pd.DataFrame":
        return self._frame_of(slice(None))

    def _frames(self) -> Iterator["pd.DataFrame"]:
        firsts = range(0, max(len(self.events.time), 1), _CELLS_A_PIECE)
        return (self._frame_of(slice(first, first + _CELLS_A_PIECE)) for first in firsts)

    def _frame_of(self, rows: slice) -> "pd.DataFrame":
        import pandas as pd

        run, time, transition, node = (column[rows] for column in self.events)
        if self.network is None:
            return pd.DataFrame(
                {"run": run, "time": time, "transition": np.array(self.model.transitions, object)[transition]}
            )
        source, target = np.array([*self.model.compartments, ""], dtype=object)[logged_moves(self.model)[transition].T]
        return pd.DataFrame(
            {"run": run, "time": time, "node": self.network.ids.names[node], "from": source, "to": target}
        )

    def _figure(self) -> "Figure":
        return self._plot(self.compartments, self.counts[:, :, : len(self.compartments)], None)
