"""What `fit` returns."""

import math
import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.dynamics.clock import dates_of_times
from epispec.errors import ComputationError
from epispec.inference.analysis import Analysis
from epispec.inference.diagnostics.dispersion import Diagnostics
from epispec.inference.hidden_states import has_hidden_states, hidden_states
from epispec.inference.request import Request
from epispec.inference.uncertainty import intervals
from epispec.inference.uncertainty.hypotheses import STATISTICS, Test
from epispec.inference.uncertainty.regions import Region
from epispec.results.base import Result, aligned, number_text, provenance, strict_json
from epispec.support.files import PathLike, write_text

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
    diagnostics: Diagnostics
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
    def aic(self) -> float | None:
        return self.diagnostics.aic

    @property
    def dispersion(self) -> float:
        return self.diagnostics.dispersion

    @cached_property
    def residuals(self) -> "pd.DataFrame":
        """Standardised, each given the data before it; time-rescaled for single events."""
        import pandas as pd

        frame, model = pd.DataFrame(self.diagnostics.table()), self.analysis.problem.model
        dates = dates_of_times(model, frame["time"].to_numpy(), self.analysis.problem.origin)
        return frame if dates is None else frame.assign(date=dates)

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

    def report(self, file: PathLike | None = None) -> str:
        """One HTML page that needs no network, written to `file` if that is given."""
        from epispec.report.fit_report import report_text

        text = report_text(self, None if file is None else os.fspath(file))
        if file is not None:
            write_text(file, text)
        return text

    def _figure(self) -> Any:
        from epispec.report.fit_picture import fit_figure

        return fit_figure(self.analysis, self.diagnostics)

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
        model, estimate = self.analysis.problem.model, self.analysis.estimate
        found = {
            "method": self.method,
            "converged": self.converged,
            "loglik": self.loglik,
            "loglik_se": self.analysis.estimate.loglik_error,
            "aic": self.aic,
            "level": self.level,
            "intervals": self.request.intervals,
            "parameters": self.parameters,
            "covariance": self.covariance,
            "estimates": self._rows(),
            "fixed": self.fixed,
            "optimum": dict(
                zip(self.parameters, np.clip(estimate.theta, *model.bounds.T)[self.analysis.problem.free], strict=True)
            ),
            "held": [model.parameters[at] for at in sorted({*estimate.unknown, *estimate.at_bound})],
            "diagnostics": self.diagnostics.to_dict(),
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

    def footnote(self) -> str:
        kind, unit = self.request.intervals, f"The unit of time is the {self.analysis.problem.model.time_unit}."
        if kind == "moderate":
            return f"Moderate-deviation intervals, with alpha = {self.request.alpha:g}. Go by the normal level. {unit}"
        return f"{100 * self.level:g}% {_INTERVAL_NAMES.get(kind, kind)} intervals. {unit}"

    def title(self) -> str:
        title, error = f"{self.analysis.problem.model.name}: {self.method}", self.analysis.estimate.loglik_error
        title += "" if self.loglik is None else f", log-likelihood {self.loglik:.4f}"
        title += "" if error is None else f" (Monte Carlo se {error:.2g}, seed {self.seed})"
        return title + ", NOT CONVERGED" * (not self.converged)

    def text_rows(self) -> list[list[str]]:
        found = self._rows()
        rows = [["", "estimate", *(key.replace("_", " ") for key in list(next(iter(found.values())))[1:])]]
        rows += [[name, *map(number_text, row.values())] for name, row in found.items()]
        blanks = [""] * (len(rows[0]) - 3)
        return rows + [[name, number_text(value), "fixed", *blanks] for name, value in self.fixed.items()]

    def test_lines(self) -> list[str]:
        return [
            f"{t.hypothesis}: statistic {number_text(t.statistic, 4)}, "
            f"p = {number_text(t.p_value, 2)} ({STATISTICS[t.method]})"
            for t in self.tests
        ]

    def diagnostics_text(self) -> str:
        parts = [] if self.aic is None else [f"AIC {self.aic:.2f}."]
        if not math.isnan(self.dispersion):
            parts.append(f"Dispersion {self.dispersion:.2f}, where 1 is expected.")
        return " ".join(parts)

    def __str__(self) -> str:
        notes = [*self.test_lines(), str(self.requested_region or ""), self.diagnostics_text(), self.footnote()]
        return "\n\n".join([self.title(), aligned(self.text_rows()), "\n".join(filter(None, notes))])
