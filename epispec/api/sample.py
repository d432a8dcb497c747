"""`sample`: the posterior by emcee, in coordinates without bounds."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np

from epispec.data.reading import read_sources
from epispec.data.table_options import TableArguments, TableOptions
from epispec.errors import ComputationError, InputError, listed, log
from epispec.estimators.methods import ESTIMATORS, choose
from epispec.estimators.problem import Likelihood, Problem
from epispec.inference.bayes import chains
from epispec.inference.bayes.priors import Priors
from epispec.inference.quantities import Quantities
from epispec.inference.request import Fixed, hold
from epispec.model.loading import ModelLike, load
from epispec.optimise.search import maximise
from epispec.optimise.transform import Space
from epispec.results.posterior import GOOD_RHAT, Posterior
from epispec.support import options
from epispec.support.extras import require_extra
from epispec.support.memory import require_room
from epispec.support.progress import progress

_WANTED_SIZE = 1500
_ROUND = 400  # steps
_MOST_STEPS = 8000
_FARTHEST = 40.0  # from the start, in logs: where an improper posterior is cut off


class _Target:
    def __init__(self, problem: Problem, likelihood: Likelihood, priors: Priors) -> None:
        self.problem, self.likelihood, self.priors = problem, likelihood, priors
        self.space = Space(problem.model.theta, priors.bounds, problem.free)
        self.space.set_reach(_FARTHEST)

    def _extra(self, z: np.ndarray) -> np.ndarray:
        inside = np.all((z > self.space.floor) & (z < self.space.ceiling), axis=1)
        z = np.where(inside[:, None], z, self.space.start)
        return np.where(inside, self.priors.log_density(self.space.theta(z)) + self.space.log_jacobian(z), -np.inf)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        values = self._extra(z)
        if (possible := values > -np.inf).any():
            values[possible] += self.likelihood.values(self.space.theta(z[possible]))
        return np.nan_to_num(values, nan=-np.inf, neginf=-np.inf)

    def walkers(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Scattered around the highest peak."""
        space, likelihood = self.space, self.likelihood

        def with_prior(values: Any) -> Any:
            return lambda thetas: values(thetas) + self._extra(space.coordinates(thetas[:, space.free]))

        rough = likelihood.rough and with_prior(likelihood.rough)
        surface = Likelihood(with_prior(likelihood.values), rough, likelihood.multimodal, likelihood.why_impossible)
        inside = self.problem.model.at(space.theta(space.start))
        found = maximise(Problem(inside, self.problem.data, self.problem.free), surface)
        centre = np.clip(space.coordinates(found.theta[space.free]), space.floor + 1, space.ceiling - 1)
        slopes = np.abs(space.slopes(centre)[space.free].diagonal())
        sd = np.nan_to_num(np.sqrt(np.abs(found.covariance.diagonal()[space.free])) / slopes)
        sd, points = np.where(sd > 0, np.minimum(sd, 1), 0.3), np.empty((0, len(centre)))
        for shrunk in 0.5 ** np.arange(12):
            tried = centre + shrunk * sd * random.normal(size=(count, len(centre)))
            if len(points := np.vstack([points, tried[self(tried) > -np.inf]])) >= count:
                return points[:count]
        message = "the posterior is zero nearly everywhere around its peak"
        raise ComputationError("E310", message, "Check the priors against the data, and the starting values.")


def _run(target: _Target, walkers: int, steps: int | None, seed: int) -> np.ndarray:
    """[step, walker, coordinate], after the warm-up. Without `steps`, until the chains are good."""
    emcee, random = require_extra("emcee", "bayes"), np.random.default_rng(seed)
    moves = [(emcee.moves.DEMove(), 0.85), (emcee.moves.StretchMove(), 0.15)]
    sampler = emcee.EnsembleSampler(walkers, len(target.space.free), target, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(int(random.integers(2**32))).get_state()
    state = emcee.State(target.walkers(walkers, random))
    with progress("sampling") as show:
        goal = 2 * _ROUND + (steps or 0)
        while sampler.iteration < goal:
            for _ in sampler.sample(state, iterations=goal - sampler.iteration, skip_initial_state_check=True):
                show(sampler.iteration / goal)
            state = sampler.get_last_sample()
            if steps is None and goal < _MOST_STEPS and not _is_good(sampler.get_chain(discard=_warm_up(goal))):
                goal = min(_MOST_STEPS, max(goal + _ROUND, goal * 3 // 2))
    return sampler.get_chain(discard=_warm_up(goal) if steps is None else 2 * _ROUND)


def _warm_up(steps: int) -> int:
    return max(_ROUND // 2, steps // 5)


def _is_good(draws: np.ndarray) -> bool:
    columns = np.moveaxis(draws, 2, 0)
    return all(chains.effective_size(own) >= _WANTED_SIZE and chains.rhat(own) <= GOOD_RHAT for own in columns)


def _notes_on_priors(problem: Problem, priors: Priors) -> list[str]:
    flat = problem.free & ~np.isin(np.arange(len(problem.free)), list(priors.given))
    names = np.array(problem.model.parameters)
    if (improper := flat & ~problem.used & np.isinf(priors.bounds).any(axis=1)).any():
        message = f"the data say nothing about {listed(names[improper])}, and there is no prior either"
        raise InputError("E225", message, "Give it a 'prior' in the spec, or hold it with --fix.")
    return [f"no prior is given for {listed(names[flat])}, so a flat one within the bounds is used."] * bool(flat.any())


def sample(
    model: ModelLike,
    data: Any,
    *,
    method: str | None = None,
    fix: Fixed = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    steps: int | None = None,
    walkers: int | None = None,
    seed: int | None = None,
    **table: Unpack[TableArguments],
) -> Posterior:
    """Draw from the posterior, under the spec's priors and any likelihood that is not random."""
    require_extra("emcee", "bayes")
    loaded, free = hold(load(model, parameters=parameters), fix)
    level, seed, size = options.confidence_level(level), options.chosen_seed(seed), int(free.sum())
    steps = None if steps is None else options.whole_number("steps", steps, least=8)
    walkers = options.whole_number("walkers", max(32, 4 * size) if walkers is None else walkers, least=2 * size + 2)
    cells = walkers * (2 * _ROUND + (steps or _MOST_STEPS)) * (len(loaded.given) + 3 * size)
    require_room("the chains", 8.0 * cells, "Use fewer --steps or --walkers.")
    problem = Problem(loaded, read_sources(loaded, data, TableOptions.read(table)), free)
    method = choose(problem, method, needs_likelihood=True)
    if ESTIMATORS[method].is_random:
        raise InputError("E220", f"the likelihood of {method} is random, so it cannot be sampled", "Use lna or exact.")
    priors, likelihood = Priors(loaded, free), ESTIMATORS[method].likelihood_of(problem)
    warnings = [*problem.data.notes, *likelihood.notes, *_notes_on_priors(problem, priors)]
    target, quantities = _Target(problem, likelihood, priors), Quantities(problem)
    z = _run(target, walkers, steps, seed)
    draws = quantities.values(target.space.theta(z.reshape(-1, size))).reshape(-1, *z.shape[:2])
    fixed = {loaded.parameters[at]: float(loaded.theta[at]) for at in np.flatnonzero(~free)}
    result = Posterior(
        loaded, method, level, seed, dict(zip(quantities.names, draws, strict=True)), size, fixed, warnings
    )
    warnings += result.doubts()
    if np.any((z < target.space.floor + _FARTHEST / 4) | (z > target.space.ceiling - _FARTHEST / 4)):
        warnings.append("the chains drift without end, so the posterior is improper. Give every parameter a prior.")
    for warning in warnings:
        log.warning(warning)
    return result
