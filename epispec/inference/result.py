"""What `fit` returns."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.estimators.problem import Estimate, Problem
from epispec.report.result import Result, aligned, number_text, strict_json
from epispec.version import RESULT_FORMAT, __version__

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Quantity:
    """NaN stands for what is not defined."""

    value: float
    se: float
    lower: float
    upper: float


@dataclass(repr=False, eq=False)
class Fit(Result):
    method: str
    level: float
    intervals: str
    parameters: list[str]
    covariance: np.ndarray
    estimates: dict[str, Quantity]
    warnings: list[str]
    problem: Problem
    estimate: Estimate
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def converged(self) -> bool:
        return bool(self.estimate.converged)

    @property
    def loglik(self) -> float | None:
        return self.estimate.loglik

    @property
    def fixed(self) -> dict[str, float]:
        model = self.problem.model
        return {model.parameters[at]: float(model.theta[at]) for at in np.flatnonzero(~self.problem.free)}

    def to_dict(self) -> dict[str, Any]:
        model = self.problem.model
        return strict_json(
            {
                "format": RESULT_FORMAT,
                "method": self.method,
                "converged": self.converged,
                "loglik": self.loglik,
                "level": self.level,
                "intervals": self.intervals,
                "parameters": self.parameters,
                "covariance": self.covariance,
                "estimates": {name: asdict(quantity) for name, quantity in self.estimates.items()},
                "fixed": self.fixed,
                "tests": [],
                "warnings": self.warnings,
                "version": __version__,
                "model": model.name,
                "model_hash": model.hash,
                "seed": self.seed,
                "options": self.options,
            }
        )

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([asdict(q) for q in self.estimates.values()], pd.Index(self.estimates, name="name"))

    def __str__(self) -> str:
        title = f"{self.problem.model.name}: {self.method}"
        title += "" if self.loglik is None else f", log-likelihood {self.loglik:.4f}"
        rows = [["", "estimate", "se", "lower", "upper"]]
        rows += [[name, *map(number_text, asdict(quantity).values())] for name, quantity in self.estimates.items()]
        rows += [[name, number_text(value), "fixed", "", ""] for name, value in self.fixed.items()]
        footer = f"{100 * self.level:g}% {self.intervals.replace('wald', 'Wald')} intervals."
        footer += f" The unit of time is the {self.problem.model.time_unit}."
        return "\n".join([title + ", NOT CONVERGED" * (not self.converged), "", aligned(rows), "", footer])
