"""What `study` returns."""

import math
from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from epispec.errors import listed
from epispec.inference.planning.study import Outcomes
from epispec.inference.request import Request
from epispec.model import Model
from epispec.report.text import aligned, number_text
from epispec.results.base import Result, provenance
from epispec.support.plain_json import strict_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class StudiedEstimate(TypedDict):
    true: float
    mean: float
    bias: float
    sd: float
    mean_se: float
    median_width: float
    coverage: float
    without_interval: int


class StudiedTest(TypedDict):
    hypothesis: str
    method: str
    rejection_rate: float


class Study(Result):
    """How an estimator did on simulated data. `to_frame()` has a row for each run that was fitted.

    Attributes:
        estimates: Each quantity's true value, bias, sd and coverage. A fit without an interval does not cover.
        joint_coverage: The share of fits whose joint region holds the true values.
        tests: Each hypothesis's rate of rejection.
        runs: The number of data sets that were simulated.
        discarded: How many of those were below `min_final_size`.
        failed: How many could not be fitted.
        warnings: The failures, and the fits' commonest warnings.
        seed: It gives the same study again.
    """

    def __init__(self, model: Model, request: Request, seed: int, outcomes: Outcomes) -> None:
        self.model, self.request, self.simulator = model, request, outcomes.simulator
        self.true, self.refits, self.failures = outcomes.true, outcomes.refits, outcomes.failures
        self.discarded: int = outcomes.discarded
        self.failed: int = sum(outcomes.failures.values())
        self.runs: int = len(self.refits) + self.discarded + self.failed
        self.seed: int = seed
        self._interrupted, self._model_warnings = outcomes.interrupted, outcomes.warnings

    def _stacked(self, part: str) -> np.ndarray:
        return np.array([getattr(refit, part) for refit in self.refits.values()])

    @cached_property
    def estimates(self) -> dict[str, StudiedEstimate]:
        values, se, ends, found = self._stacked("values"), self._stacked("se"), self._stacked("ends"), {}
        for at, (name, true) in enumerate(self.true.items()):
            finite, (lower, upper) = values[np.isfinite(values[:, at]), at], ends[:, at].T
            mean, with_interval = finite.mean() if len(finite) else math.nan, ~np.isnan(lower)
            found[name] = {
                "true": true,
                "mean": mean,
                "bias": mean - true,
                "sd": finite.std(ddof=1) if len(finite) > 1 else math.nan,
                "mean_se": se[with_interval, at].mean() if with_interval.any() else math.nan,
                "median_width": np.median((upper - lower)[with_interval]) if with_interval.any() else math.nan,
                "coverage": np.mean((lower <= true) & (true <= upper)),
                "without_interval": int(np.sum(~with_interval)),
            }
        return strict_json(found, keep_nan=True)

    @property
    def joint_coverage(self) -> float:
        return float(self._stacked("jointly_covered").mean())

    @property
    def tests(self) -> list[StudiedTest]:
        rates = (self._stacked("p_values") < 1 - self.request.level).mean(axis=0)
        return [
            {"hypothesis": hypothesis.text, "method": self.request.statistic, "rejection_rate": float(rate)}
            for hypothesis, rate in zip(self.request.hypotheses, rates, strict=True)
        ]

    @property
    def warnings(self) -> list[str]:
        found = [f"the study was interrupted, and holds only its first {self.runs} runs."] * self._interrupted
        found += self._model_warnings
        if self.failures:
            reasons = listed(f"{reason} ({count})" for reason, count in self.failures.items())
            found.append(f"{self.failed} of {self.runs} fits failed and are in none of the figures: {reasons}.")
        if lacking := max(int(estimate["without_interval"]) for estimate in self.estimates.values()):
            found.append(f"{lacking} fits left a quantity without an interval; they count as not covering it.")
        commonest = Counter(warning for refit in self.refits.values() for warning in refit.warnings).most_common(3)
        return found + [f"in {count} fits: {warning}" for warning, count in commonest]

    def to_dict(self) -> dict[str, Any]:
        request = self.request
        asked = {
            "method": request.estimator.name,
            "simulator": self.simulator,
            "level": request.level,
            "intervals": request.intervals,
        }
        counts = {"runs": self.runs, "fitted": len(self.refits), "discarded": self.discarded, "failed": self.failed}
        found = {"estimates": self.estimates, "joint_coverage": self.joint_coverage, "tests": self.tests}
        return strict_json({**provenance(self.model, self.seed), **asked, **counts, **found, "warnings": self.warnings})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        ends = self._stacked("ends")
        parts = {
            "": self._stacked("values"),
            "_se": self._stacked("se"),
            "_lower": ends[..., 0],
            "_upper": ends[..., 1],
        }
        columns = {name + part: values[:, at] for at, name in enumerate(self.true) for part, values in parts.items()}
        return pd.DataFrame({"run": list(self.refits), **columns})

    def __str__(self) -> str:
        request, fitted = self.request, len(self.refits)
        rows = [["", "true", "mean", "bias", "sd", "mean se", "coverage"]]
        for name, own in self.estimates.items():
            numbers = (own["true"], own["mean"], own["bias"], own["sd"], own["mean_se"])
            rows.append([name, *(number_text(number, 4) for number in numbers), f"{own['coverage']:.3f}"])
        error = math.sqrt(request.level * (1 - request.level) / fitted)
        lines = [
            f"{self.model.name}: {request.estimator.name} on {self.runs} runs of {self.simulator}, seed {self.seed}",
            f"{fitted} fitted, {self.discarded} discarded, {self.failed} failed",
            f"\n{aligned(rows)}\n",
            f"Joint coverage {self.joint_coverage:.3f}.",
            *(f"{test['hypothesis']}: the null is rejected in {test['rejection_rate']:.3f}." for test in self.tests),
            f"{100 * request.level:g}% {request.intervals} intervals. A coverage is good to about {error:.3f}.",
        ]
        return "\n".join(lines)

    def _figure(self) -> "Figure":
        from epispec.report.distribution_plot import plot_distributions

        titles = [f"{name}: coverage {estimate['coverage']:.3f}" for name, estimate in self.estimates.items()]
        title = f"{self.model.name}: {self.request.estimator.name} estimates from {len(self.refits)} runs"
        return plot_distributions(title, titles, self._stacked("values"), {"true value": [*self.true.values()]})
