"""The quantities that a fit reports: free parameters, and the definitions that rest on them."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np

from epispec.data.events import Events
from epispec.data.moves import Moves
from epispec.dynamics.reproduction import NextGeneration, has_own_r0
from epispec.dynamics.reproduction_summary import Reproduction
from epispec.dynamics.routes import SPONTANEOUS, find_routes
from epispec.errors import InputError, listed, quoted, suggest
from epispec.estimators.problem import Problem
from epispec.optimise.estimate import Estimate
from epispec.optimise.objective import Values

_MOST_CELLS = 64  # a larger stratified definition is a working table, not a result
_ACROSS_A_RIDGE = 1e-3


def _differences(function: Values, theta: np.ndarray) -> np.ndarray:
    steps = 1e-6 * np.where(theta == 0, 1, np.abs(theta))
    with np.errstate(invalid="ignore"):
        up, down = function(np.vstack([theta + np.diag(steps), theta - np.diag(steps)])).reshape(2, -1)
        return np.where(np.abs(up - down) <= 1e-13 * np.abs(up), 0, up - down) / (2 * steps)


def _infectious_periods(problem: Problem) -> dict[str, Values]:
    """For data on individuals: the mean stay in each compartment that infects."""
    data, model = problem.data, problem.model
    try:
        if not (isinstance(data, Moves) or (isinstance(data, Events) and data.people)):
            return {}
        routes = replace(data.network.routes, model=model) if isinstance(data, Moves) else find_routes(model)
    except InputError:  # a well-mixed model need not have such a period
        return {}
    senders = np.unique(routes.sender[routes.kind != SPONTANEOUS]).tolist()
    return {
        "infectious_period" + f"[{model.compartments[sender]}]" * (len(senders) > 1): partial(routes.mean_stay, sender)
        for sender in senders
    }


class Quantities:
    def __init__(self, problem: Problem, without: Collection[str] = ()) -> None:
        """`without` are definitions to leave out."""
        self.model, free = problem.model, problem.free
        places = {self.model.parameters[at]: int(at) for at in np.flatnonzero(free)}
        self.parameter_count = len(places)  # they come first
        for definition in self.model.metadata.definitions.values():
            if definition.size <= _MOST_CELLS and (free & definition.uses).any():
                places |= {name: at for name, at in definition.cells.items() if name not in without}
        self._places = list(places.values())
        self.weekday_factors = np.flatnonzero(np.isin(self._places, self.model.metadata.weekday_blocks)).tolist()
        derived = _infectious_periods(problem) | (
            {"R0": NextGeneration(self.model).values} if has_own_r0(self.model) else {}
        )
        theta = self.model.inner_theta(free)
        self._derived = {
            n: f
            for n, f in derived.items()
            if n not in (*places, *without) and np.any(np.abs(_differences(f, theta)[free]) > 0)
        }
        self.names = [*places, *self._derived]
        self.bounds = np.vstack(
            [self.model.bounds[free], np.tile([-np.inf, np.inf], (len(self.names) - free.sum(), 1))]
        )

    def r0_warnings(self, theta: np.ndarray) -> list[str]:
        """At these values. A wrong `infected` can be why R0 is not among the quantities, so that is always told."""
        if not has_own_r0(self.model) or not np.isfinite(theta).all():
            return []
        reproduction = Reproduction(self.model.at(theta))
        return reproduction.warnings + (reproduction.other_number() if "R0" in self._derived else [])

    def parameter_of(self, quantity: int) -> int | None:
        """Its place among the model's parameters, if it is one that can move by itself."""
        is_own = quantity < self.parameter_count and quantity not in self.weekday_factors
        return self._places[quantity] if is_own else None

    def position(self, name: str) -> int:
        if (compact := name.replace(", ", ",")) not in self.names:
            hint = suggest(name, self.names, f"The estimated quantities are {listed(self.names)}.")
            raise InputError("E223", f"{quoted(name)} is not a free parameter, or a definition that rests on one", hint)
        return self.names.index(compact)

    def values(self, thetas: np.ndarray) -> np.ndarray:
        """A row for each quantity; a column for each row of `thetas`, if it has rows."""
        derived = [
            function(np.atleast_2d(thetas)).reshape(1, *thetas.shape[:-1]) for function in self._derived.values()
        ]
        return np.concatenate([self.model.values(thetas)[self._places], *derived])

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        derived = [_differences(function, theta) for function in self._derived.values()]
        return np.vstack([self.model.value_slopes(theta)[self._places], *derived])

    def point_estimates(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Values, and their covariance by the delta method. NaN marks what the data do not determine."""
        theta = estimate.theta.copy()
        theta[list(estimate.at_bound)] = list(estimate.at_bound.values())
        values, slopes = self.values(theta), self.slopes(estimate.theta)
        values[np.any(slopes[:, estimate.unknown] != 0, axis=1)] = np.nan
        undetermined = np.any(slopes[:, [*estimate.unknown, *estimate.at_bound]] != 0, axis=1)
        with np.errstate(invalid="ignore"):
            for direction in estimate.flat:
                undetermined |= np.abs(slopes @ direction) > _ACROSS_A_RIDGE * (np.abs(slopes) @ np.abs(direction))
            covariance = slopes @ estimate.covariance @ slopes.T
        undetermined |= covariance.diagonal() <= 0  # a step function is flat, but not certain
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        return values, covariance
