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
        from_spec = any(not states.anchored for states in self.states)
        return self.model.parameters_in(
            [*about["rates_use"], *about["events_use"], *about["noise_uses"], *about["initial_uses"] * from_spec]
        )


Values = Callable[[np.ndarray], np.ndarray]  # a row of parameters in, a number out, for each row


@dataclass(frozen=True)
class Likelihood:
    values: Values
    rough: Values | None = None  # may give minus infinity where an exact answer would be slow
    multimodal: bool = False
    why_impossible: Callable[[np.ndarray], EpispecError] | None = None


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
