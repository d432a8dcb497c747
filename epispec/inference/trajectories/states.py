"""A fitted model's past, given the data: its compartments, latent quantities, outputs and R(t)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from epispec.data.reading import runs_of, with_runs
from epispec.dynamics.present_reproduction import (
    GROWTH_RATE,
    PresentReproduction,
    built_in_names,
    doubling_times,
    followed_names,
)
from epispec.errors import ComputationError, InputError
from epispec.estimators.base import Estimator
from epispec.estimators.problem import Problem
from epispec.filters import smoother
from epispec.filters.kalman import KalmanFilter
from epispec.filters.schedule import Schedule
from epispec.inference.fit_record import record_of
from epispec.inference.fitting import Findings
from epispec.inference.forecasting.fitted import FittedModel, fitted_model
from epispec.inference.trajectories.bands import Band, Follower, Function
from epispec.inference.trajectories.spread import spread_of
from epispec.model import Model
from epispec.spec.types import RT


@dataclass(frozen=True)
class Past:
    """One series. Arrays are by time."""

    times: np.ndarray
    filtered: dict[str, tuple[np.ndarray, np.ndarray]]  # the mean and sd of each compartment and latent quantity
    smoothed: dict[str, tuple[np.ndarray, np.ndarray]]  # of each compartment
    bands: dict[str, Band]  # of the latent quantities, the outputs, Rt and the growth rate
    expected: dict[str, Band]  # each observation's mean, which holds where it has a value
    arguments: dict[str, np.ndarray]  # of its distribution at the smoothed state, as [argument, time]


def require_states(estimator: Estimator) -> None:
    if not estimator.gives_states:
        raise InputError("E220", f"{estimator.name} has no filtered states", "Use the method log-lna or lna.")


class Trajectories:
    """`problem.model` holds the estimate. Without a `fit` that says how uncertain it is, the bands have no ends."""

    def __init__(self, problem: Problem, estimator: Estimator, fit: FittedModel | None, level: float) -> None:
        require_states(estimator)
        self.problem, self.model, self.estimator, self.fit, self.level = problem, problem.model, estimator, fit, level

    @classmethod
    def of(cls, findings: Findings) -> "Trajectories":
        analysis = findings.analysis
        try:
            fit: FittedModel | None = fitted_model(analysis.problem.model, record_of(findings))
        except ComputationError:  # it did not converge, or lies on a ridge
            fit = None
        problem = replace(analysis.problem, model=analysis.problem.model.at(analysis.estimate.theta))
        return cls(problem, analysis.estimator, fit, findings.request.level)

    @property
    def has_unknowns(self) -> bool:
        """Whether the table says more than the rows and the estimates do."""
        is_hidden = self.estimator.smooths_states and self.problem.why_not_complete()
        return bool(is_hidden or followed_names(self.model))

    @cached_property
    def _spread(self) -> np.ndarray:
        return spread_of(self.problem, self.fit) if self.fit else self.model.theta[None]

    def _filter(self, schedule: Schedule) -> KalmanFilter:
        if self.estimator.has_process_noise:
            return self.estimator.filter(self.model, schedule)
        return KalmanFilter(self.model, schedule, covariance=False)

    def _functions(self, observed: bool) -> Iterator[tuple[list[str], Function]]:
        model, metadata, observations = self.model, self.model.metadata, self.model.metadata.observations
        if model.latent:
            yield [*model.latent], lambda t, x, p: x[model.latent_cells]
        if outputs := [*metadata.outputs, *metadata.hidden_outputs]:
            yield outputs, model.outputs
        if names := built_in_names(model):
            present, rows = PresentReproduction(model), [int(name == GROWTH_RATE) for name in names]
            yield names, lambda t, x, p: present.of(t, x, p)[rows]
        if observed:

            def means(t: np.ndarray, x: np.ndarray, p: np.ndarray) -> np.ndarray:
                given = model.observation_arguments(t, x, p)
                return np.array(
                    [own.distribution.moments(*own.arguments_in(given))[0] for own in observations.values()]
                )

            yield [*observations], means

    @cached_property
    def latest(self) -> list[tuple[float, dict[str, Band]]]:
        """For each series, the time of its last value, and Rt and the growth rate then. It needs no smoothing."""
        found, wanted = [], {RT, GROWTH_RATE}.intersection(followed_names(self.model))
        for run in runs_of(self.problem.data) if wanted else ():
            schedule, spread = replace(self.problem, data=with_runs(self.problem.data, [run])).schedule, self._spread
            kalman = self._filter(schedule)
            mean, covariance = (np.array(own)[None] for own in zip(*kalman.last_moments(spread), strict=True))
            followers = [
                (names, Follower(self.model, function, schedule.times[-1:], kalman.in_logs, self.level))
                for names, function in self._functions(observed=False)
                if wanted.intersection(names)
            ]
            for _, follower in followers:
                follower.add((mean, covariance), self.model.values(spread))
            bands = {name: band for names, own in followers for name, band in own.bands(names).items()}
            found.append(
                (float(schedule.times[-1]), {name: bands[name] for name in (RT, GROWTH_RATE) if name in wanted})
            )
        return found

    @cached_property
    def pasts(self) -> list[Past]:
        """For the table."""
        return self._pasts(self.problem, observed=False)

    def first_past(self) -> Past:
        """For a picture: the first series, with its observations."""
        data = with_runs(self.problem.data, runs_of(self.problem.data)[:1])
        problem = replace(self.problem, data=data)
        return self._pasts(problem, problem.has_observations)[0]

    def _pasts(self, problem: Problem, observed: bool) -> list[Past]:
        model, schedule = self.model, problem.schedule.with_blank_rows() if self.model.latent else problem.schedule
        kalman, first, done = self._filter(schedule), None, 0
        followers = [
            (names, Follower(model, function, schedule.times, kalman.in_logs, self.level))
            for names, function in self._functions(observed)
        ]
        spread = self._spread if followers else model.theta[None]
        p = model.values(spread)
        if self.estimator.has_process_noise:
            tracks = smoother.tracks(model, schedule, spread, self.estimator.filter)
        else:
            tracks = smoother.paths(model, schedule, spread)
        for track in tracks:
            first = first or smoother.Track(*(own[:, 0].copy() for own in vars(track).values()))
            for _, follower in followers:
                follower.add((track.mean, track.covariance), p[:, done : done + track.mean.shape[1]])
            done += track.mean.shape[1]
        assert first is not None
        groups = [follower.bands(names) for names, follower in followers]
        expected = groups.pop() if observed else {}
        whole = _whole_past(
            model, schedule.times, first, kalman, {n: b for own in groups for n, b in own.items()}, expected
        )
        starts = [*np.flatnonzero(schedule.restarts), len(schedule.times)]
        return [_part(whole, slice(*ends)) for ends in pairwise(starts)]

    def table(self) -> dict[str, np.ndarray]:
        parts = [_columns(self.model, run, past) for run, past in enumerate(self.pasts)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _whole_past(
    model: Model,
    times: np.ndarray,
    track: smoother.Track,
    kalman: KalmanFilter,
    bands: dict[str, Band],
    expected: dict[str, Band],
) -> Past:
    """From the track at the estimate, without its axis of vectors."""
    rows = zip(track.filtered, track.filtered_covariance, track.mean, strict=True)
    mean = np.array([kalman.with_totals(before, covariance, after[None])[0] for before, covariance, after in rows])

    def totals(cells: list[int], values: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        variance = covariance[:, cells][:, :, cells].sum(axis=(1, 2))
        return np.maximum(values[:, cells].sum(axis=1), 0), np.sqrt(np.maximum(variance, 0))

    filtered = {name: totals(cells, track.filtered, track.filtered_covariance) for name, cells in model.shown.items()}
    for cell, name in enumerate(model.latent, len(model.compartments)):
        filtered[name] = track.filtered[:, cell], np.sqrt(np.maximum(track.filtered_covariance[:, cell, cell], 0))
    smoothed = {name: totals(cells, mean, track.covariance) for name, cells in model.shown.items()}
    given = model.observation_arguments(times, model.floored(mean.T), model.values()) if expected else np.empty(0)
    arguments = {name: model.metadata.observations[name].arguments_in(given) for name in expected}
    return Past(times, filtered, smoothed, bands, expected, arguments)


def _part(past: Past, rows: slice) -> Past:
    filtered, smoothed = (
        {n: (mean[rows], sd[rows]) for n, (mean, sd) in own.items()} for own in (past.filtered, past.smoothed)
    )
    bands, expected = ({name: band.rows(rows) for name, band in own.items()} for own in (past.bands, past.expected))
    arguments = {name: own[:, rows] for name, own in past.arguments.items()}
    return Past(past.times[rows], filtered, smoothed, bands, expected, arguments)


def _columns(model: Model, run: int, past: Past) -> dict[str, np.ndarray]:
    table = {"run": np.full(len(past.times), run), "time": past.times}
    for kind, moments in (("filtered", past.filtered), ("smoothed", past.smoothed)):
        for name, (mean, sd) in moments.items():
            table |= {f"{name}_{kind}": mean, f"{name}_{kind}_sd": sd}
    for name, band in past.bands.items():
        table |= {f"{name}_smoothed": band.mean, f"{name}_smoothed_sd": band.sd}
        table |= {f"{name}_lower": band.lower, f"{name}_upper": band.upper}
    if GROWTH_RATE in built_in_names(model):
        growth = past.bands[GROWTH_RATE]
        for kind, rates in (("smoothed", growth.mean), ("fast", growth.upper), ("slow", growth.lower)):
            table.setdefault(f"doubling_time_{kind}", doubling_times(rates))
    return table
