"""The quantities that a fit reports: free parameters, and the definitions that rest on them."""

import numpy as np

from epispec.errors import InputError, listed, quoted, suggest
from epispec.estimators.problem import Estimate
from epispec.model import Model

_MOST_CELLS = 64  # a larger stratified definition is a working table, not a result
_ACROSS_A_RIDGE = 1e-3


class Quantities:
    def __init__(self, model: Model, free: np.ndarray) -> None:
        self.model = model
        places = {model.parameters[at]: int(at) for at in np.flatnonzero(free)}
        for name, cells in model.cells("definitions").items():
            if (
                len(cells) <= _MOST_CELLS
                and (free & model.parameters_in(model.about["definitions"][name]["uses"])).any()
            ):
                places |= cells
        self.names, self._places = list(places), list(places.values())
        unbounded = np.tile([-np.inf, np.inf], (len(places) - free.sum(), 1))
        self.bounds = np.vstack([model.bounds[free], unbounded])

    def position(self, name: str) -> int:
        if (compact := name.replace(", ", ",")) not in self.names:
            hint = suggest(name, self.names, f"The estimated quantities are {listed(self.names)}.")
            raise InputError("E223", f"{quoted(name)} is not a free parameter, or a definition that rests on one", hint)
        return self.names.index(compact)

    def values(self, thetas: np.ndarray) -> np.ndarray:
        """A row for each quantity; a column for each row of `thetas`, if it has rows."""
        return self.model.values(thetas)[self._places]

    def slopes(self, theta: np.ndarray) -> np.ndarray:
        return self.model.value_slopes(theta)[self._places]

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
        covariance[undetermined] = covariance[:, undetermined] = np.nan
        return values, covariance
