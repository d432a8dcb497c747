"""A bootstrap particle filter over any stochastic simulator."""

import math
from dataclasses import dataclass

import numpy as np

from epispec.dynamics.observations import arguments
from epispec.estimators.problem import Problem
from epispec.filters.data_schedule import lay_out
from epispec.filters.kalman_pass import EXACT, MODELLED, START
from epispec.numerics.streams import seeded_streams
from epispec.simulators import methods
from epispec.simulators.engine import Engine
from epispec.support.memory import require_room


@dataclass(frozen=True)
class Pass:
    """Independent filters (islands), side by side."""

    loglik: np.ndarray  # [island]
    effective: np.ndarray  # [row of the schedule, island]: the effective number of particles
    states: np.ndarray  # [island, particle, cell], after the last row


class Filter:
    def __init__(self, problem: Problem) -> None:
        model, settings = problem.model, problem.settings
        self.model, self.layout, self.seed = model, lay_out(problem), settings.seed
        schedule = self.layout.schedule
        self.simulator = settings.simulator or ("diffusion" if model.about["noise"] else "ssa")
        self.span = (float(schedule.times.min()), float(schedule.times.max()))
        self.setting = methods.setting_for(
            self.simulator, model, self.span[1], settings.dt, schedule.counters, rounds=True
        )
        self._row_start = np.searchsorted(schedule.row, np.arange(len(schedule.times) + 1))
        require_room("the particles", 64.0 * settings.particles * (self.setting.n + 4), "Use fewer --particles.")

    def engine(self, particles: int) -> Engine:
        return methods.engine_for(self.simulator, self.setting, particles, self.span)

    def run(self, engine: Engine, theta: np.ndarray, islands: range, particles: int) -> Pass:
        """An island's result depends on the seed and on its number alone."""
        schedule, p = self.layout.schedule, self.model.values(theta)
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
            if (scores := self._read_row(row, states, t, p)) is not None:
                scores = scores.reshape(len(islands), particles)
                top = scores.max(axis=1)
                weights = np.exp(scores - np.where(top > -np.inf, top, 0)[:, None])
                totals = weights.sum(axis=1)
                with np.errstate(divide="ignore", invalid="ignore"):
                    loglik += top + np.log(totals / particles)
                    effective[row] = np.nan_to_num(totals**2 / np.einsum("ij,ij->i", weights, weights))
                if not np.isfinite(loglik).any():
                    break
                states = np.repeat(states, _offspring(weights, [random.random() for random in randoms]), axis=0)
        return Pass(loglik, effective, states.reshape(len(islands), particles, -1))

    def _read_row(self, row: int, states: np.ndarray, t: float, p: np.ndarray) -> np.ndarray | None:
        """Each particle's log weight, if the row has data. Its starts and resets are made in place."""
        schedule, scores, given = self.layout.schedule, [], None
        for entry in range(self._row_start[row], self._row_start[row + 1]):
            kind, target, value = schedule.kind[entry], schedule.target[entry], schedule.value[entry]
            if kind == MODELLED:
                given = arguments(self.model, t, np.maximum(states.T, 0), p) if given is None else given
                scores.append(self.layout.streams[target].log_density(value, *given[:, target]))
            elif kind == EXACT:
                scores.append(np.where(np.abs(states[:, schedule.sums[target]].sum(axis=1) - value) < 1e-6, 0, -np.inf))
            else:
                states[:, schedule.sums[target][0]] = (
                    round(value) if kind == START and self.setting.grain == "whole" else value
                )
        return np.sum(scores, axis=0) if scores else None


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
