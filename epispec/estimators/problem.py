"""What an estimator is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from epispec.data.counts import Counts
from epispec.data.reading import Data
from epispec.data.states import States, read_states
from epispec.errors import EpispecError
from epispec.model import Model

if TYPE_CHECKING:
    from epispec.estimators.newton import Peak


@dataclass(frozen=True)
class Problem:
    """The model holds the starting values, and the values of the parameters that are not `free`."""

    model: Model
    data: Data
    free: np.ndarray

    @cached_property
    def states(self) -> list[States]:
        assert isinstance(self.data, Counts)
        return [read_states(self.model, series, self.free) for series in self.data.series]

    @cached_property
    def used(self) -> np.ndarray:
        """The parameters that the dynamics of these data rest on."""
        about = self.model.about
        from_spec = isinstance(self.data, Counts) and any(not states.anchored for states in self.states)
        return self.model.parameters_in(
            [*about["rates_use"], *about["events_use"], *about["noise_uses"], *about["initial_uses"] * from_spec]
        )

    def why_not_complete(self) -> str | None:
        if not isinstance(self.data, Counts):
            return "it needs counts"
        return None if all(states.complete for states in self.states) else "it needs every compartment in every row"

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


@dataclass
class Estimate:
    """Arrays cover all of the model's parameters. Those that were held have no variance."""

    theta: np.ndarray
    covariance: np.ndarray
    converged: bool = True
    loglik: float | None = None
    warnings: list[str] = field(default_factory=list)
    unknown: list[int] = field(default_factory=list)  # parameters that the data say nothing about
    at_bound: dict[int, float] = field(default_factory=dict)
    flat: list[np.ndarray] = field(default_factory=list)  # directions along which the fit does not change
    peak: "Peak | None" = None  # where there is a likelihood to profile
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
