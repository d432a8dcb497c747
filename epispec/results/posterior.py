"""What `sample` returns."""

import warnings as python_warnings
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.errors import listed
from epispec.inference.bayes import chains
from epispec.model import Model
from epispec.results.base import Result, aligned, number_text, provenance, strict_json
from epispec.results.fit import Quantity
from epispec.support.extras import require_extra

if TYPE_CHECKING:
    import pandas as pd

GOOD_RHAT = 1.02  # walkers are many and short, so their halves differ more than a few long chains do
_POOR_RHAT, _POOR_SIZE = 1.05, 400


@dataclass(repr=False, eq=False)
class Posterior(Result):
    """`draws[name][step, walker]`."""

    model: Model
    method: str
    level: float
    seed: int
    draws: dict[str, np.ndarray]
    size: int
    fixed: dict[str, float]
    warnings: list[str]

    @property
    def parameters(self) -> list[str]:
        return list(self.draws)[: self.size]

    @cached_property
    def estimates(self) -> dict[str, Quantity]:
        """The mean, the sd, and the equal-tailed credible interval."""
        tails = [(1 - self.level) / 2, (1 + self.level) / 2]
        with np.errstate(all="ignore"):
            return {
                name: Quantity(float(own.mean()), float(own.std(ddof=1)), *np.quantile(own, tails).tolist())
                for name, own in self.draws.items()
            }

    @cached_property
    def rhat(self) -> dict[str, float]:
        return {name: chains.rhat(own) for name, own in self.draws.items()}

    @cached_property
    def ess(self) -> dict[str, float]:
        return {name: chains.effective_size(own) for name, own in self.draws.items()}

    def doubts(self) -> list[str]:
        poor = [n for n in self.parameters if not (self.rhat[n] <= _POOR_RHAT and self.ess[n] >= _POOR_SIZE)]
        text = f"the chains have not mixed for {listed(poor)} (R-hat above {_POOR_RHAT}, or an effective sample size "
        return [text + f"below {_POOR_SIZE}), so do not rely on them. Use more --steps, or firmer priors."] * bool(poor)

    def _rows(self) -> dict[str, dict[str, float]]:
        return {n: {**asdict(own), "rhat": self.rhat[n], "ess": self.ess[n]} for n, own in self.estimates.items()}

    def to_dict(self) -> dict[str, Any]:
        steps, walkers = self.draws[self.parameters[0]].shape
        found = {"method": self.method, "level": self.level, "parameters": self.parameters, "estimates": self._rows()}
        found |= {"rhat": self.rhat, "ess": self.ess, "steps": steps, "walkers": walkers, "fixed": self.fixed}
        return strict_json({**provenance(self.model, self.seed), **found, "warnings": self.warnings})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self._rows()).T.rename_axis("name")

    def to_arviz(self) -> Any:
        """With a chain for each walker."""
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import
            arviz = require_extra("arviz", "bayes")
        posterior = {name: own.T for name, own in self.draws.items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def _title(self) -> str:
        return f"{self.model.name}: posterior under {self.method}, seed {self.seed}"

    def _figure(self) -> Any:
        from epispec.report.distribution_plot import plot_distributions

        found = self.estimates.values()
        marks = {
            "mean": [q.value for q in found],
            f"{100 * self.level:g}% interval": [[q.lower, q.upper] for q in found],
        }
        samples = np.column_stack([own.ravel() for own in self.draws.values()])
        return plot_distributions(self._title(), list(self.draws), samples, marks)

    def __str__(self) -> str:
        rows = [["", "mean", "sd", "lower", "upper", "R-hat", "ESS"]]
        for name, own in self.estimates.items():
            rows.append(
                [name, *map(number_text, asdict(own).values()), f"{self.rhat[name]:.3f}", f"{self.ess[name]:.0f}"]
            )
        rows += [[name, number_text(value), "fixed", *[""] * 4] for name, value in self.fixed.items()]
        footnote = f"{100 * self.level:g}% credible intervals. The unit of time is the {self.model.time_unit}."
        return "\n\n".join([self._title(), aligned(rows), footnote])
