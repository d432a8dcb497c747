"""`particle`: the likelihood from a particle filter, and a fit by a quadratic through its noisy values."""

import itertools
import math
from contextlib import suppress

import numpy as np

from epispec.data.counts import Counts
from epispec.errors import ComputationError, EpispecError
from epispec.estimators import lna
from epispec.estimators.problem import Estimate, Likelihood, Problem
from epispec.filters.particle import Filter, Pass, pooled
from epispec.optimise.search import maximise
from epispec.optimise.transform import Space
from epispec.simulators.engine import Engine
from epispec.simulators.threads import in_blocks

ISLANDS = 10
_FEWEST_EFFECTIVE = 20
_ROUNDS = 12
_POINTS_A_TERM = 14
_RADIUS = 2.2  # standard errors: a little past the ends of a 95% interval
_FIRST_SPREAD = 0.3  # of a coordinate on which lna says nothing


def objection(problem: Problem) -> str | None:
    return problem.why_not_whole() if isinstance(problem.data, Counts) else "it needs counts"


def filter_islands(problem: Problem, particle_filter: Filter, theta: np.ndarray) -> Pass:
    each, threads = -(-problem.settings.particles // ISLANDS), min(problem.settings.workers, ISLANDS)
    size = -(-ISLANDS // threads)
    engines = [particle_filter.engine(size * each) for _ in range(threads)]
    parts = list(
        in_blocks(
            engines, lambda e, islands: particle_filter.run(e, theta, islands, each), range(ISLANDS), size, "filtering"
        )
    )
    return Pass(
        np.concatenate([p.loglik for p in parts]),
        np.hstack([p.effective for p in parts]),
        np.vstack([p.states for p in parts]),
    )


def loglik(problem: Problem) -> tuple[float, float, list[str]]:
    """At the model's own values: the log-likelihood, its Monte Carlo error, and warnings."""
    particle_filter = Filter(problem)
    found = filter_islands(problem, particle_filter, problem.model.theta)
    value, error = pooled(found.loglik)
    return value, error, [*particle_filter.layout.notes, *_collapse(particle_filter, found, error)]


def _collapse(particle_filter: Filter, found: Pass, error: float) -> list[str]:
    effective = found.effective.sum(axis=1)
    row = int(np.argmin(effective))
    if effective[row] >= _FEWEST_EFFECTIVE and error <= 1:
        return []
    return [
        f"the filter collapses: at t = {particle_filter.layout.schedule.times[row]:g} it rests on "
        f"about {effective[row]:.0f} particles, so the log-likelihood is unreliable. "
        "Use more --particles, closer values, or noisier observations."
    ]


class _Search:
    """Scatters points around the best guess, fits a polynomial to their log-likelihoods, and moves to its peak."""

    def __init__(self, problem: Problem) -> None:
        model, self.problem, self.filter = problem.model, problem, Filter(problem)
        self.space = Space(model.theta, model.bounds, problem.free & problem.used)
        self.size = size = len(self.space.free)
        self.centre, spread = self.space.start, _FIRST_SPREAD**2 * np.eye(size)
        with suppress(EpispecError):
            first = lna.estimate(problem)
            if first.converged and first.peak and first.spread is not None and not first.flat:
                known = first.spread.diagonal() > 0
                self.centre = np.where(known, first.peak.z, self.centre)
                spread = np.where(np.outer(known, known), first.spread, spread)
        self.shape = _capped_root(spread)
        # With few parameters there are points enough for the cubic terms, which would otherwise shift the peak.
        degrees = range(4 if size <= 3 else 3)
        self.terms = [
            term for degree in degrees for term in itertools.combinations_with_replacement(range(size), degree)
        ]
        self.points, self.values = np.empty((0, size)), np.empty(0)
        self.random, self.engines = (
            np.random.default_rng(problem.settings.seed),
            [self.filter.engine(self.particles) for _ in range(problem.settings.workers)],
        )

    @property
    def particles(self) -> int:
        return max(self.problem.settings.particles // 5, 100)

    def scatter(self) -> None:
        count = _POINTS_A_TERM * (self.size + 1) * (self.size + 2) // 2
        directions = self.random.normal(size=(count, self.size))
        lengths = _RADIUS * self.random.random(count) ** 0.5 / np.linalg.norm(directions, axis=1)
        points, done = self.centre + (directions * lengths[:, None]) @ self.shape.T, len(self.values)

        def evaluate(engine: Engine, numbers: range) -> float:
            with suppress(ComputationError):
                return float(
                    self.filter.run(
                        engine, self.space.theta(points[numbers.start - done]), numbers, self.particles
                    ).loglik[0]
                )
            return -math.inf

        values = list(in_blocks(self.engines, evaluate, range(done, done + count), 1, "filtering"))
        self.points, self.values = np.vstack([self.points, points]), np.append(self.values, values)

    def fit_surface(self) -> tuple[float, np.ndarray, np.ndarray, float, float] | None:
        """Near the centre, in units of its spread: value, gradient, information, and the errors of the first two."""
        u = np.linalg.solve(self.shape, (self.points - self.centre).T).T
        near = np.linalg.norm(u, axis=1) <= 1.2 * _RADIUS
        usable = near & np.isfinite(self.values)
        if usable.sum() < max(0.8 * near.sum(), 2 * len(self.terms)):
            return None
        design, values = np.column_stack([u[usable][:, term].prod(axis=1) for term in self.terms]), self.values[usable]
        coefficients = np.linalg.lstsq(design, values, rcond=None)[0]
        variance = np.sum((values - design @ coefficients) ** 2) / (len(values) - len(self.terms))
        errors, information = (
            np.sqrt(variance * np.linalg.inv(design.T @ design).diagonal()),
            np.zeros((self.size,) * 2),
        )
        for term, coefficient in zip(self.terms, coefficients, strict=True):
            if len(term) == 2:
                information[term] -= coefficient
        # The log of an unbiased likelihood is low by half its variance.
        return (
            coefficients[0] + variance / 2,
            coefficients[1 : self.size + 1],
            information + information.T,
            errors[0],
            errors[1 : self.size + 1].max(),
        )


def _capped_root(spread: np.ndarray) -> np.ndarray:
    variances, axes = np.linalg.eigh(spread)
    return axes * np.sqrt(np.clip(variances, 1e-16, 1.0))


def estimate(problem: Problem) -> Estimate:
    search, settled, surface = _Search(problem), False, None
    for number in range(_ROUNDS):
        search.scatter()
        if (surface := search.fit_surface()) is None:
            break
        _, gradient, information, _, error = surface
        curvatures, axes = np.linalg.eigh(information)
        inverse = axes / np.clip(curvatures, 0.3, 10) @ axes.T
        step = inverse @ gradient
        settled = bool(
            number and np.linalg.norm(step) < 0.4 and 0.4 < curvatures.min() <= curvatures.max() < 2.5 and error < 0.15
        )
        if settled:
            break
        search.centre = search.centre + search.shape @ step / max(1.0, float(np.linalg.norm(step)) / _RADIUS)
        search.shape = _capped_root(search.shape @ inverse @ search.shape.T)
    theta = search.space.theta(search.centre)
    found = _from_surface(search, surface) if settled and surface else Estimate(theta, np.zeros((len(theta),) * 2))
    check = filter_islands(problem, search.filter, found.theta)
    value, error = pooled(check.loglik)
    found.warnings += [*search.filter.layout.notes, *_collapse(search.filter, check, error)]
    if not settled:
        found.loglik, found.loglik_error = value, error
        found.give_up(problem.free)
        found.warnings.append("the filter's noise hides the peak, or it lies at a bound. More --particles may help.")
    return found


def _from_surface(search: _Search, surface: tuple[float, np.ndarray, np.ndarray, float, float]) -> Estimate:
    value, gradient, information, error, _ = surface

    def values(thetas: np.ndarray) -> np.ndarray:
        z = np.clip(search.space.coordinates(thetas[:, search.space.free]), -1e6, 1e6)
        u = np.linalg.solve(search.shape, (z - search.centre).T).T
        return value + u @ gradient - 0.5 * ((u @ information) * u).sum(axis=1)

    found = maximise(search.problem, Likelihood(values), [search.space.theta(search.centre)])
    found.loglik_error = float(error)
    return found
