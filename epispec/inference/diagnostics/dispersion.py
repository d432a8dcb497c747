"""Whether the model fits: residuals, their dispersion, and AIC."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.data.series import Counts
from epispec.estimators.problem import Problem
from epispec.inference.diagnostics import patterns, reporting, rescaling, residuals
from epispec.inference.diagnostics.residuals import Residuals
from epispec.inference.uncertainty.analysis import Analysis

COLUMNS = ("run", "time", "name", "observed", "expected", "residual")
_MOST_IN_JSON = 100_000  # a million events would take gigabytes to write
_SIGNIFICANT = 0.01
_LARGE = 1.25  # long records make any small excess significant


@dataclass(frozen=True)
class Diagnostics:
    """`dispersion` is the residuals' variance over the model's. It is NaN where no freedom is left."""

    residuals: Residuals | None
    aic: float | None
    dispersion: float = math.nan
    p_value: float = math.nan

    def table(self) -> dict[str, np.ndarray]:
        return {name: getattr(self.residuals, name, np.empty(0)) for name in COLUMNS}

    def to_dict(self) -> dict[str, Any]:
        table = self.table()
        listed = table if len(table["time"]) <= _MOST_IN_JSON else None
        return {"dispersion": self.dispersion, "p_value": self.p_value, "residuals": listed}

    def warnings(self, problem: Problem) -> list[str]:
        warnings, is_counts = [], isinstance(problem.data, Counts)
        if self.p_value < _SIGNIFICANT and self.dispersion > _LARGE:
            remedy = (
                "Check the model's structure, or allow for more noise, as with negative_binomial 'observations'."
                if is_counts
                else "Check the model's structure, and whether a rate changes in time."
            )
            warnings.append(
                f"the data vary more than the model allows (dispersion {self.dispersion:.3g}, where 1 is expected), "
                f"so the intervals are too narrow. {remedy}"
            )
        if is_counts and self.residuals is not None:
            warnings += patterns.streaks(self.residuals) + patterns.outliers(self.residuals, problem)
            for check in (reporting.set_aside, reporting.absent_weekdays, reporting.empty_delays):
                warnings += check(self.residuals, problem)
        return warnings


def diagnose(analysis: Analysis) -> Diagnostics:
    problem, estimate = analysis.problem, analysis.estimate
    if not estimate.converged:
        return Diagnostics(None, None)
    fitted = problem.freedom
    aic = None if estimate.loglik is None else 2 * fitted - 2 * estimate.loglik
    found = (residuals.of_counts if isinstance(problem.data, Counts) else rescaling.of_events)(analysis)
    return judged(found, fitted, aic)


def judged(found: Residuals | None, fitted: float, aic: float | None) -> Diagnostics:
    """`fitted` is the number of parameters that the residuals were spent on."""
    if found is None or found.means.sum() - fitted < 1:
        return Diagnostics(found, aic)
    # The sum of squares is taken for a scaled chi-square with its mean and variance (Satterthwaite 1946).
    mean, total = found.means.sum() - fitted, found.squares.sum()
    scale = found.variances.sum() / found.means.sum() / 2
    return Diagnostics(found, aic, float(total / mean), _chi_squared_tail(total / scale, mean / scale))


def _chi_squared_tail(value: float, freedom: float) -> float:
    """After Wilson and Hilferty (1931). Importing SciPy for it would take longer than the fit."""
    variance = 2 / (9 * freedom)
    return 0.5 * math.erfc(((value / freedom) ** (1 / 3) - 1 + variance) / math.sqrt(2 * variance))
