"""The spec's priors, up to a constant. A parameter without one is flat within its bounds."""

import math
from collections.abc import Callable

import numpy as np

from epispec.model import Model

_LOG_DENSITIES: dict[str, Callable[..., np.ndarray]] = {
    "normal": lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
    "lognormal": lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x),
    "gamma": lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
    "beta": lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
    "uniform": lambda x, lower, upper: 0 * x,
    "exponential": lambda x, rate: -rate * x,
}
_SUPPORTS = {"normal": (-math.inf, math.inf), "beta": (0.0, 1.0)}


class Priors:
    """`bounds` are the spec's, narrowed to where each prior is positive."""

    def __init__(self, model: Model, free: np.ndarray) -> None:
        self.bounds, self.given = model.bounds.copy(), {}
        for at in np.flatnonzero(free).tolist():
            if prior := model.about["parameters"][model.parameters[at].partition("[")[0]].get("prior"):
                family, arguments = self.given[at] = prior
                lower, upper = arguments if family == "uniform" else _SUPPORTS.get(family, (0.0, math.inf))
                self.bounds[at] = max(lower, self.bounds[at, 0]), min(upper, self.bounds[at, 1])

    def log_density(self, thetas: np.ndarray) -> np.ndarray:
        total = np.zeros(len(thetas))
        with np.errstate(all="ignore"):
            for at, (family, arguments) in self.given.items():
                total += _LOG_DENSITIES[family](thetas[:, at], *arguments)
        return np.where(total < np.inf, total, -np.inf)
