"""The function `sample`."""

from collections.abc import Mapping
from typing import Unpack

from epispec.api.argument_types import Fixed, Tables
from epispec.api.arguments import Unknowns, read_task
from epispec.data.table_options import TableArguments
from epispec.errors import Interrupted, log
from epispec.estimators.choice import choose
from epispec.estimators.panels.panel import Panel
from epispec.estimators.problem import MonteCarlo
from epispec.inference.bayes.sampling import draw_posterior, require_chain_memory
from epispec.inference.fitting import doubts_about
from epispec.inference.panels.fitting import shared_likelihood
from epispec.model.loading import ModelLike
from epispec.results.posterior import Posterior
from epispec.support import options
from epispec.support.extras import require_extra
from epispec.support.progress import progress


@progress("preparing the chains")
def sample(
    model: ModelLike,
    data: Tables,
    *,
    method: str | None = None,
    fix: Fixed | None = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    steps: int | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    **table: Unpack[TableArguments],
) -> Posterior:
    """Draw from the posterior, under the spec's priors. It needs the extra `bayes`.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        data: A path or a DataFrame: counts, an event log or a line list. A list of them is independent series.
        method: The estimator whose likelihood to use; any that is not random. By default it is chosen as for `fit`.
        fix: Parameters to hold: their names, or a mapping to the values at which to hold them.
        parameters: Values in place of the spec's, for parameters, constants and N.
        level: The level of the credible intervals.
        steps: The steps to keep, after the warm-up. By default it runs until the chains have mixed.
        walkers: The size of the ensemble. By default 32, or four for each free parameter.
        seed: The same seed gives the same result. By default a new one, which the result records.
        **table: How to read the tables. `read_data` describes these options.

    Returns:
        The draws, with their summary and measures of convergence.

    Example:
        >>> posterior = epispec.sample("eyam", "eyam.csv", seed=1)
        >>> round(posterior.estimates["R0"].value, 1), posterior.rhat["R0"] < 1.05
        (1.6, True)
    """
    require_extra("emcee", "bayes")
    unknowns = Unknowns.read(model, parameters, fix, table)
    loaded, free = unknowns.model, unknowns.free
    level, seed, size = options.confidence_level(level), options.chosen_seed(seed), int(free.sum())
    steps = None if steps is None else options.whole_number("steps", steps, least=8)
    walkers = options.whole_number("walkers", max(32, 4 * size) if walkers is None else walkers, least=2 * size + 2)
    require_chain_memory(loaded, size, walkers, steps)
    task = read_task(unknowns, data, table, MonteCarlo())
    if isinstance(task, Panel):
        problem, estimator, likelihood, doubts = shared_likelihood(task, method, level)
    else:
        problem, estimator = task, choose(task, method, needs_likelihood=True, sampled=True)
        likelihood, doubts = estimator.likelihood(problem), doubts_about(problem, estimator, level)
    chains = draw_posterior(problem, likelihood, walkers, steps, seed)
    chains.warnings.extend(doubts)
    for warning in chains.warnings:
        log.warning(warning)
    result = Posterior(problem, estimator.name, level, seed, chains)
    if chains.interrupted:
        raise Interrupted(result)
    return result
