"""What `sample` returns."""

import warnings as python_warnings
from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.estimators.problem import Problem
from epispec.inference.bayes.sampling import Chains
from epispec.report.text import aligned, number_text
from epispec.results.base import Quantity, Result, provenance
from epispec.support.extras import require_extra
from epispec.support.plain_json import strict_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Posterior(Result):
    """Draws from a posterior, and their summary. `to_frame()` has a row for each quantity.

    Attributes:
        estimates: Each quantity's mean, standard deviation and equal-tailed credible interval, by name.
        draws: `draws[name][step, walker]`, after the warm-up.
        rhat: Each quantity's R-hat. Near 1, the walkers agree.
        ess: Each quantity's effective sample size.
        parameters: The free parameters' names.
        warnings: What may be wrong with the chains, the priors or the data.
        seed: It gives the same draws again.
    """

    def __init__(self, problem: Problem, method: str, level: float, seed: int, chains: Chains) -> None:
        self.model, self.method, self.level, self.fixed = problem.model, method, level, problem.fixed
        self.draws: dict[str, np.ndarray] = chains.draws
        self.rhat: dict[str, float] = chains.rhat
        self.ess: dict[str, float] = chains.ess
        self.parameters: list[str] = chains.parameters
        self.warnings: list[str] = chains.warnings
        self.seed: int = seed

    @cached_property
    def estimates(self) -> dict[str, Quantity]:
        tails = [(1 - self.level) / 2, (1 + self.level) / 2]
        with np.errstate(all="ignore"):
            return {
                name: Quantity(float(own.mean()), float(own.std(ddof=1)), *np.quantile(own, tails).tolist())
                for name, own in self.draws.items()
            }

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
        """The draws for ArviZ, with a chain for each walker.

        Returns:
            An `InferenceData`, or from ArviZ 1 on a `DataTree`.

        Example:
            >>> posterior = epispec.sample("eyam", "eyam.csv", steps=50, walkers=8, seed=1)
            >>> posterior.to_arviz().posterior["R0"].shape
            (8, 50)
        """
        with python_warnings.catch_warnings():
            python_warnings.simplefilter("ignore", FutureWarning)  # ArviZ 0.23 announces its successor on import
            arviz = require_extra("arviz", "bayes")
        posterior = {name: own.T for name, own in self.draws.items()}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=posterior)
        return arviz.from_dict({"posterior": posterior})

    def _title(self) -> str:
        return f"{self.model.name}: posterior under {self.method}, seed {self.seed}"

    def _figure(self) -> "Figure":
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
