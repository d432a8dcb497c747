"""What an estimator is given, and what it gives back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.counts import Counts
from epispec.data.reading import Data, runs_of
from epispec.data.states import States, read_states
from epispec.dynamics.observations import COUNTING, streams_of
from epispec.errors import EpispecError
from epispec.model import Model
from epispec.simulators.methods import STOCHASTIC
from epispec.support import options

if TYPE_CHECKING:
    from epispec.optimise.newton import Peak


@dataclass(frozen=True)
class Settings:
    """For the methods that simulate."""

    particles: int = 10_000
    simulator: str | None = None
    dt: float | None = None
    seed: int = 0
    workers: int = 1

    @classmethod
    def read(
        cls, particles: int, simulator: str | None, dt: float | None, seed: int | None, workers: int | None
    ) -> "Settings":
        return cls(
            options.whole_number("particles", particles, least=20),
            simulator and options.one_of("simulator", simulator, STOCHASTIC),
            options.step(dt),
            options.chosen_seed(seed),
            options.worker_count(workers),
        )


@dataclass(frozen=True)
class Problem:
    """The model holds the starting values, and the values of the parameters that are not `free`."""

    model: Model
    data: Data
    free: np.ndarray
    settings: Settings = Settings()
    planned: bool = False  # the data are stand-ins, which give only the shape of those to come

    @cached_property
    def states(self) -> list[States]:
        assert isinstance(self.data, Counts)
        return [read_states(self.model, series, self.free) for series in self.data.series]

    @cached_property
    def columns(self) -> set[str]:
        """Those of the counts that hold a value."""
        series = self.data.series if isinstance(self.data, Counts) else ()
        return {
            name
            for own in series
            for name, blank in zip(own.columns, np.isnan(own.values).all(axis=0), strict=True)
            if not blank
        }

    @property
    def has_observations(self) -> bool:
        return bool(self.columns & streams_of(self.model).keys())

    @cached_property
    def used(self) -> np.ndarray:
        """The parameters that these data rest on."""
        about = self.model.about
        observed = [
            use for name, stream in streams_of(self.model).items() if name in self.columns for use in stream.uses
        ]
        from_spec = isinstance(self.data, Counts) and any(not states.anchored for states in self.states)
        return self.model.parameters_in(
            [
                *observed,
                *about["rates_use"],
                *about["events_use"],
                *about["noise_uses"],
                *about["initial_uses"] * from_spec,
            ]
        )

    @property
    def origin(self) -> Any:
        """The date of the model's start, if the table or the spec has dates."""
        return runs_of(self.data)[0].origin or self.model.start_date

    def why_not_complete(self) -> str | None:
        if not isinstance(self.data, Counts):
            return "it needs counts"
        for states in self.states:
            for row, cell in np.argwhere(np.isnan(states.counts))[:1]:
                lacking = f"{self.model.compartments[cell]} is not known at time {states.series.times[row]:g}"
                return f"it needs every compartment in every row, and {lacking}"
        return None

    def why_not_whole(self) -> str | None:
        real = {name for name, stream in streams_of(self.model).items() if stream.distribution not in COUNTING}
        for series in () if self.planned else (states.series for states in self.states):
            for _, column in np.argwhere((series.values % 1 > 0) & [name not in real for name in series.columns])[:1]:
                return f"it needs whole numbers, and {series.columns[column]} has others"
        return None

    def why_not_paths(self) -> str | None:
        """For methods that step from one known state to the next."""
        about = self.model.about
        if reason := self.why_not_complete():
            return reason
        if (
            self.free
            & self.used
            & self.model.parameters_in(about["initial_uses"])
            & ~self.model.parameters_in(about["rates_use"])
        ).any():
            return "it cannot estimate initial counts"
        if self.has_observations:
            return "it cannot use observations"
        if not len(self.intervals(self.model.values())[0]):
            return "it needs a row after the start"
        return "it does not allow for scheduled events" if about["events"] else None

    def intervals(self, p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Between the rows of all series: start, length, and the counts [compartment, interval] at each end."""
        paths = [states.path(self.model, p) for states in self.states]
        parts = zip(*((t[:-1], np.diff(t), x[:-1].T, x[1:].T) for t, x in paths), strict=True)
        t, widths, before, after = (np.concatenate(part, axis=-1) for part in parts)
        return t, widths, before, after


Values = Callable[[np.ndarray], np.ndarray]  # a row of parameters in, a number out, for each row


@dataclass(frozen=True)
class Likelihood:
    values: Values
    rough: Values | None = None  # may give minus infinity where an exact answer would be slow
    multimodal: bool = False
    why_impossible: Callable[[np.ndarray], EpispecError] | None = None
    terms: Values | None = None  # [row of the data, theta], which add up to the values
    notes: Sequence[str] = ()


@dataclass
class Estimate:
    """Arrays cover all of the model's parameters. Those that were held have no variance."""

    theta: np.ndarray
    covariance: np.ndarray
    converged: bool = True
    loglik: float | None = None
    loglik_error: float | None = None  # Monte Carlo
    warnings: list[str] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)  # parameters that the data say nothing about
    at_bound: dict[int, float] = field(default_factory=dict)
    flat: list[np.ndarray] = field(default_factory=list)  # directions along which the fit does not change
    peak: "Peak | None" = None  # where there is a likelihood to profile
    predicted: tuple[Any, np.ndarray, np.ndarray] | None = None  # a layout, and its entries' means and variances
    spread: np.ndarray | None = None  # the covariance in the peak's own coordinates
    # With sigma estimated: the drift's parameters, the degrees of freedom, and the unbiased variance over that used.
    regression: tuple[np.ndarray, int, float] | None = None

    def give_up(self, free: np.ndarray) -> None:
        self.converged = False
        self.covariance[np.ix_(free, free)] = np.nan
        self.warnings.append(
            "the fit did not converge, so these values are not estimates. "
            "Try other starting values (--set), tighter bounds, or fewer free parameters (--fix)."
        )
