"""What `fit` returns."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.errors import ComputationError
from epispec.inference import intervals
from epispec.inference.analysis import Analysis
from epispec.inference.hidden import has_hidden_states, hidden_states
from epispec.inference.hypotheses import STATISTICS, Test
from epispec.inference.regions import Region
from epispec.inference.request import Request
from epispec.report.result import Result, aligned, number_text, provenance, strict_json

if TYPE_CHECKING:
    import pandas as pd

_INTERVAL_NAMES = {"wald": "Wald", "adjusted": "adjusted profile"}


@dataclass(frozen=True)
class Quantity:
    """NaN stands for what is not defined."""

    value: float
    se: float
    lower: float
    upper: float


@dataclass(repr=False, eq=False)
class Fit(Result):
    analysis: Analysis
    request: Request
    ends: np.ndarray
    tests: list[Test]
    warnings: list[str]
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    requested_region: Region | None = None

    @property
    def method(self) -> str:
        return self.request.method

    @property
    def level(self) -> float:
        return self.request.level

    @property
    def converged(self) -> bool:
        return bool(self.analysis.estimate.converged)

    @property
    def loglik(self) -> float | None:
        return self.analysis.estimate.loglik

    @property
    def parameters(self) -> list[str]:
        return self.analysis.quantities.names[: self.analysis.problem.free.sum()]

    @property
    def covariance(self) -> np.ndarray:
        return self.analysis.covariance[: len(self.parameters), : len(self.parameters)]

    @cached_property
    def estimates(self) -> dict[str, Quantity]:
        rows = np.column_stack([self.analysis.values, self.analysis.se, self.ends]).tolist()
        return {name: Quantity(*row) for name, row in zip(self.analysis.quantities.names, rows, strict=True)}

    @property
    def fixed(self) -> dict[str, float]:
        problem = self.analysis.problem
        return {problem.model.parameters[at]: float(problem.model.theta[at]) for at in np.flatnonzero(~problem.free)}

    @cached_property
    def states(self) -> "pd.DataFrame":
        """The hidden compartments: means and sds, filtered (given the rows so far) and smoothed (given all)."""
        import pandas as pd

        return pd.DataFrame(hidden_states(self.analysis))

    def region(self, names: Any = None, kind: str | None = None, level: float | None = None) -> Region:
        """A joint confidence region, with `area`, `contains(point)` and `plot()`."""
        return self.request.joint_region(self.analysis, names, kind, level)

    def add_requested_region(self) -> None:
        """A region that the fit cannot give must not cost the user the fit."""
        if self.request.region is not None or self.request.region_kind is not None:
            try:
                self.requested_region = self.region(self.request.region, self.request.region_kind)
            except ComputationError as error:
                self.warnings.append(f"there is no region: {error.faults[0].message}.")

    def _rows(self) -> dict[str, dict[str, float]]:
        rows = {name: asdict(quantity) for name, quantity in self.estimates.items()}
        if self.request.intervals == "moderate":
            for row, details in zip(
                rows.values(), intervals.moderate(self.analysis, self.request.alpha)[1], strict=True
            ):
                row |= details
        return rows

    def to_dict(self) -> dict[str, Any]:
        found = {
            "method": self.method,
            "converged": self.converged,
            "loglik": self.loglik,
            "loglik_se": self.analysis.estimate.loglik_error,
            "level": self.level,
            "intervals": self.request.intervals,
            "parameters": self.parameters,
            "covariance": self.covariance,
            "estimates": self._rows(),
            "fixed": self.fixed,
            "tests": [asdict(test) for test in self.tests],
            "region": self.requested_region and self.requested_region.to_dict(),
            "states": hidden_states(self.analysis) if has_hidden_states(self.analysis) else None,
            "warnings": self.warnings,
            "options": self.options,
        }
        return strict_json({**provenance(self.analysis.problem.model, self.seed), **found})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows()).T.rename_axis("name")

    def interval_text(self) -> str:
        kind = self.request.intervals
        if kind == "moderate":
            return f"Moderate-deviation intervals, with alpha = {self.request.alpha:g}. Go by the normal level."
        return f"{100 * self.level:g}% {_INTERVAL_NAMES.get(kind, kind)} intervals."

    def __str__(self) -> str:
        model, found = self.analysis.problem.model, self._rows()
        title = f"{model.name}: {self.method}" + ("" if self.loglik is None else f", log-likelihood {self.loglik:.4f}")
        title += (
            ""
            if (error := self.analysis.estimate.loglik_error) is None
            else f" (Monte Carlo se {error:.2g}, seed {self.seed})"
        )
        rows = [["", "estimate", *(key.replace("_", " ") for key in list(next(iter(found.values())))[1:])]]
        rows += [[name, *map(number_text, row.values())] for name, row in found.items()]
        rows += [[name, number_text(value), "fixed", *[""] * (len(rows[0]) - 3)] for name, value in self.fixed.items()]
        lines = [title + ", NOT CONVERGED" * (not self.converged), "", aligned(rows), ""]
        lines += [
            f"{t.hypothesis}: statistic {number_text(t.statistic, 4)}, "
            f"p = {number_text(t.p_value, 2)} ({STATISTICS[t.method]})"
            for t in self.tests
        ]
        lines += [str(self.requested_region)] if self.requested_region else []
        return "\n".join([*lines, f"{self.interval_text()} The unit of time is the {model.time_unit}."])
