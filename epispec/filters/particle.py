"""A bootstrap particle filter over any stochastic simulator."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from epispec.distributions.outliers import log_density_with
from epispec.filters.data_schedule import DataSchedule
from epispec.filters.schedule import EXACT, MODELLED, START
from epispec.filters.unfinished import as_published
from epispec.model import Model
from epispec.numerics.streams import seeded_streams


class Propagator(Protocol):
    """What the filter needs of a simulator's engine."""

    def use_values(self, p: np.ndarray) -> None: ...

    def initial_states(self, streams: np.ndarray, offsets: np.ndarray) -> np.ndarray: ...

    def advance(self, states: np.ndarray, streams: np.ndarray, start: float, times: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class ParticlePass:
    """Independent filters (islands), side by side."""

    loglik: np.ndarray  # [island]
    effective: np.ndarray  # [row of the schedule, island]: the effective number of particles


class ParticleFilter:
    """`whole`: the simulator counts individuals."""

    def __init__(self, model: Model, schedule: DataSchedule, seed: int, whole: bool) -> None:
        self.model, self.schedule, self.seed, self.whole = model, schedule, seed, whole
        self._row_start, self._is_unfinished = schedule.row_start, schedule.is_unfinished

    def run(self, engine: Propagator, theta: np.ndarray, islands: range, particles: int) -> ParticlePass:
        """An island's result depends on the seed and on its number alone."""
        schedule, p = self.schedule, self.model.values(theta)
        engine.use_values(p)
        streams = seeded_streams(self.seed, islands.start * particles, len(islands) * particles)
        randoms = [np.random.default_rng([self.seed, island]) for island in islands]
        loglik, effective = np.zeros(len(islands)), np.full((len(schedule.times), len(islands)), float(particles))
        for row, t in enumerate(schedule.times):
            if schedule.restarts[row]:
                states = engine.initial_states(
                    streams, np.concatenate([random.random(particles) for random in randoms])
                )
            else:
                engine.advance(states, streams, schedule.times[row - 1], schedule.times[row : row + 1])
            if (log_weights := self._read_row(row, states, t, p)) is not None:
                log_weights = log_weights.reshape(len(islands), particles)
                top = log_weights.max(axis=1)
                weights = np.exp(log_weights - np.where(top > -np.inf, top, 0)[:, None])
                totals = weights.sum(axis=1)
                with np.errstate(divide="ignore", invalid="ignore"):
                    loglik += top + np.log(totals / particles)
                    effective[row] = np.nan_to_num(totals**2 / np.einsum("ij,ij->i", weights, weights))
                if not np.isfinite(loglik).any():
                    break
                states = np.repeat(states, _offspring(weights, [random.random() for random in randoms]), axis=0)
        return ParticlePass(loglik, effective)

    def _read_row(self, row: int, states: np.ndarray, t: float, p: np.ndarray) -> np.ndarray | None:
        """Each particle's log weight, if the row has data. Its starts and resets are made in place."""
        schedule, log_weights, given = self.schedule, [], None
        for entry in range(self._row_start[row], self._row_start[row + 1]):
            kind, target, value = schedule.kind[entry], schedule.target[entry], schedule.value[entry]
            if kind == MODELLED:
                given = self.model.observation_arguments(t, self.model.floored(states.T), p) if given is None else given
                observation = schedule.observations[target]
                own = observation.arguments_in(given)
                if self._is_unfinished[entry]:
                    own = as_published(observation.distribution, own, *schedule.revisions[:, entry])
                log_weights.append(
                    log_density_with(observation.distribution, observation.outliers_in(given), value, *own)
                )
            elif kind == EXACT:
                log_weights.append(
                    np.where(np.abs(states[:, schedule.sums[target]].sum(axis=1) - value) < 1e-6, 0, -np.inf)
                )
            else:
                states[:, schedule.sums[target][0]] = round(value) if kind == START and self.whole else value
        return np.sum(log_weights, axis=0) if log_weights else None


def _offspring(weights: np.ndarray, offsets: list[float]) -> np.ndarray:
    """Systematic resampling within each island. One that has died keeps its particles."""
    cumulative = np.where(weights.any(axis=1, keepdims=True), weights, 1).cumsum(axis=1)
    marks = np.floor(cumulative / cumulative[:, -1:] * weights.shape[1] + np.array(offsets)[:, None] * (1 - 1e-9))
    return np.diff(marks.astype(int), axis=1, prepend=0).ravel()


def pooled(logliks: np.ndarray) -> tuple[float, float]:
    """The log of the islands' mean likelihood, and its standard error by the jackknife."""
    if not np.isfinite(logliks).any():
        return -math.inf, math.nan
    weights, count = np.exp(logliks - logliks.max()), len(logliks)
    others = np.array([np.delete(weights, island).mean() for island in range(count)])
    error = np.log(others).std() * math.sqrt(count - 1) if others.all() else math.inf
    return float(logliks.max() + np.log(weights.mean())), float(error)
