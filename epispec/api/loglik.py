"""The function `loglik`."""

from collections.abc import Mapping
from typing import Unpack

import numpy as np

from epispec.api.argument_types import Tables
from epispec.api.arguments import read_monte_carlo, read_problem
from epispec.data.table_options import TableArguments
from epispec.errors import log
from epispec.estimators.choice import choose
from epispec.inference.fitting import doubts_about
from epispec.model.loading import ModelLike, load_model
from epispec.results.loglik import LogLikelihood
from epispec.simulators.methods import STOCHASTIC
from epispec.support.progress import progress


@progress("evaluating the likelihood")
def loglik(
    model: ModelLike,
    data: Tables,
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
    """Evaluate a likelihood at the model's own values, and fit nothing.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        data: A path or a DataFrame: counts, an event log or a line list. A list of them is independent series.
        method: The estimator, such as "log-lna", "mle" or "particle". By default, the one that suits the data.
        parameters: Values in place of the spec's, for parameters, constants and N.
        particles: How many, for the method "particle".
        simulator: The one that moves the particles. By default "ssa", or "diffusion" for a spec with noise.
        dt: The longest step of a simulator that takes steps.
        seed: The same seed gives the same result. By default a new one, which the result records.
        workers: The cores to use. By default, all. The result does not depend on it.
        **table: How to read the tables. `read_data` describes these options.

    Returns:
        The log-likelihood, with its Monte Carlo error where it is random.

    Example:
        >>> round(float(epispec.loglik("boarding_school", "boarding_school.csv", method="lna")), 1)
        -61.1
    """
    loaded = load_model(model, parameters)
    monte_carlo = read_monte_carlo(particles, simulator, dt, seed, workers, STOCHASTIC)
    problem = read_problem(loaded, np.zeros(len(loaded.parameters), bool), data, table, monte_carlo)
    estimator = choose(problem, method, needs_likelihood=True)
    found = estimator.evaluate(problem)
    doubts = doubts_about(problem, estimator) if estimator.has_likelihood and np.isfinite(found.loglik) else []
    for warning in (warnings := [*problem.data.notes, *found.warnings, *doubts]):
        log.warning(warning)
    used_seed = monte_carlo.seed if estimator.is_random else None
    return LogLikelihood(loaded, estimator.name, found.loglik, found.error, used_seed, warnings)
