"""`loglik` and `data`: what the model makes of a table, before any fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from epispec.data.counts import Counts
from epispec.data.reading import read_sources
from epispec.data.table_options import TableArguments, TableOptions
from epispec.data.tidy import tidy_frame
from epispec.errors import InputError, log
from epispec.estimators import particle
from epispec.estimators.methods import ESTIMATORS, choose
from epispec.estimators.problem import Problem, Settings
from epispec.filters.data_schedule import lay_out
from epispec.model import Model
from epispec.model.loading import ModelLike, load
from epispec.results.base import Result, TableResult, provenance, strict_json

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class LogLikelihood(Result):
    model: Model
    method: str
    loglik: float
    se: float | None
    seed: int | None
    warnings: list[str]

    def __float__(self) -> float:
        return self.loglik

    def to_dict(self) -> dict[str, Any]:
        found = {"method": self.method, "loglik": self.loglik, "se": self.se, "warnings": self.warnings}
        values = dict(zip(self.model.parameters, self.model.theta, strict=True))
        return strict_json({**provenance(self.model, self.seed), **found, "values": values})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame([{"method": self.method, "loglik": self.loglik, "se": self.se}])

    def __str__(self) -> str:
        error = "" if self.se is None else f" (Monte Carlo se {self.se:.3g}, seed {self.seed})"
        return f"{self.model.name}: {self.method}, log-likelihood {self.loglik:.4f}{error}"


def loglik(
    model: ModelLike,
    data: Any,
    *,
    method: str | None = None,
    parameters: Mapping[str, float] | None = None,
    particles: int = 10_000,
    simulator: str | None = None,
    dt: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    **table: Unpack[TableArguments],
) -> LogLikelihood:
    """The log-likelihood at the model's own values, with `se` where it is random."""
    loaded, settings = load(model, parameters=parameters), Settings.read(particles, simulator, dt, seed, workers)
    problem = Problem(
        loaded, read_sources(loaded, data, TableOptions.read(table)), np.zeros(len(loaded.parameters), bool), settings
    )
    method, error = choose(problem, method, needs_likelihood=True), None
    if method == "particle":
        value, error, warnings = particle.loglik(problem)
    else:
        likelihood = ESTIMATORS[method].likelihood_of(problem)
        value, warnings = float(likelihood.values(loaded.theta[None])[0]), list(likelihood.notes)
        if not np.isfinite(value):
            cause = likelihood.why_impossible(loaded.theta).faults[0].message if likelihood.why_impossible else ""
            warnings.append(f"the data are impossible at these values{': ' * bool(cause)}{cause}.")
    for warning in (warnings := [*problem.data.notes, *warnings]):
        log.warning(warning)
    return LogLikelihood(loaded, method, value, error, None if error is None else settings.seed, warnings)


@dataclass(frozen=True, repr=False, eq=False)
class DataTable(TableResult):
    model: Model
    frame: "pd.DataFrame"
    warnings: list[str]

    def to_frame(self) -> "pd.DataFrame":
        return self.frame

    def _title(self) -> str:
        return f"{self.model.name}: {len(self.frame)} rows"

    def _header(self) -> dict[str, Any]:
        return {**provenance(self.model, None), "warnings": self.warnings}

    def _figure(self) -> Any:
        from epispec.report.data_plot import plot_table

        return plot_table(self._title(), self.frame, self.model.time_unit)


def read_data(
    model: ModelLike, data: Any, *, parameters: Mapping[str, float] | None = None, **table: Unpack[TableArguments]
) -> DataTable:
    """The table as `fit` reads it."""
    loaded, options = load(model, parameters=parameters), TableOptions.read(table)
    found = read_sources(loaded, data, options)
    warnings = list(found.notes)
    if isinstance(found, Counts):
        try:
            warnings += lay_out(Problem(loaded, found, np.ones(len(loaded.parameters), bool))).notes
        except InputError as error:
            if error.faults[0].code not in (
                "E405",
                "E417",
            ):  # those are about the spec's clock: the table is worth seeing
                raise
            warnings.append(f"a fit would stop here: {error}")
    for warning in warnings:
        log.warning(warning)
    return DataTable(loaded, tidy_frame(loaded, found), warnings)
