"""`ode` and `lna`: the deterministic limit, and the Gaussian fluctuations around it."""

import numpy as np

from epispec.dynamics import failures
from epispec.dynamics.clock import require_date
from epispec.dynamics.discreteness import DemographicNoise
from epispec.dynamics.quadrature import time_nodes
from epispec.dynamics.thresholds.solver import branched_twin
from epispec.dynamics.uncertain_start import is_possible, start_moments
from epispec.errors import ComputationError, InputError, log
from epispec.filters.kalman import KalmanFilter
from epispec.filters.schedule import PEEK, RESET, START, Schedule
from epispec.model import Model
from epispec.model.metadata import Counters
from epispec.model.series_inputs import require_curves
from epispec.simulators.base import Simulator, warn_of_impossible_starts
from epispec.simulators.engine import Engine
from epispec.simulators.setup import Setup
from epispec.support.memory import require_memory

_TOLERANCE = 1e-9
_FURTHEST_DRAW = 6.4  # of the standard normal nodes in `start_moments`


def solve(
    model: Model,
    times: np.ndarray,
    counters: Counters,
    covariance: bool,
    begin: tuple[float, np.ndarray] | None = None,
    sums: Counters = (),
) -> tuple[np.ndarray, np.ndarray]:
    """Means and standard deviations, [time, cell]. A counter holds its events since the time before.

    `begin` is a time and a state to start from, in place of the spec's. `sums` of cells, the compartments
    and latent quantities first, are given in place of the cells.
    """
    require_curves(model)
    require_date(model)
    compartments, cells = len(model.compartments), model.state_size + len(counters)
    read = len(sums) or cells
    require_memory("the solver's work", 350.0 * len(times) * read, "Record less often, with --every.")
    targets = np.concatenate([np.arange(read) + cells * bool(sums), np.arange(model.state_size, cells)])
    kinds = np.repeat([PEEK, RESET], [read, len(counters)])
    start, given = begin or (model.start, np.empty(0))
    schedule = Schedule(
        times=np.append(start, times),
        restarts=np.arange(len(times) + 1) == 0,
        row=np.repeat(np.arange(len(times) + 1), [len(given), *[len(targets)] * len(times)]),
        kind=np.append(np.full(len(given), START), np.tile(kinds, len(times))),
        target=np.append(np.arange(len(given)), np.tile(targets, len(times))),
        value=np.append(given, np.zeros(len(times) * len(targets))),
        sums=[*([cell] for cell in range(cells)), *sums],
        counters=counters,
    )
    if covariance and model.metadata.draws_at:
        _check_start(model)
    kalman = KalmanFilter(model, schedule, covariance=covariance, rtol=_TOLERANCE)
    found = kalman.predictions(model.theta[None])
    mean, variance = (part[len(given) :].reshape(len(times), -1)[:, :read] for part in (found.mean, found.variance))
    if not np.all(np.isfinite(mean)):
        raise kalman.failure()
    _check_not_negative(model, times, mean[:, : model.state_size])
    if covariance:
        _warn_of_rough_spread(model, kalman, mean[:, :compartments], variance[:, :compartments])
    is_signed = [model.latent_cells.start <= own[0] < model.state_size for own in sums or schedule.sums[:cells]]
    return np.where(is_signed, mean, np.maximum(mean, 0)), np.sqrt(np.maximum(variance, 0))


def _check_start(model: Model) -> None:
    p, axes = model.values()[:, None], np.eye(len(model.metadata.draws_at))
    mean, covariance = start_moments(model, p)
    if not (np.isfinite(covariance).all() and is_possible(model, mean).all()):
        far = np.hstack([model.drawn_starts(p, _FURTHEST_DRAW * np.hstack([axes, -axes])), mean])
        raise failures.bad_start(model, far[:, np.argmin(is_possible(model, far))])
    warn_of_impossible_starts(model, "lna keeps those, and the stochastic simulators do not")


def _warn_of_rough_spread(model: Model, kalman: KalmanFilter, mean: np.ndarray, variance: np.ndarray) -> None:
    stuck = np.any((mean < 1e-9) & (variance > 1), axis=0)
    if kalman.solver.has_lingered:
        log.warning("the path lingers at a threshold on the counts, so its spread is rough. Use --method tau.")
    elif stuck.any() and not kalman.solver.thresholds:
        name = model.metadata.compartments[int(np.argmax(stuck))].family
        log.warning(
            f"{name} empties but keeps its spread, which is wrong: a rate jumps to zero there. "
            f"End that rate with 'if {name} > 0 else 0', or use --method tau."
        )


def _check_not_negative(model: Model, times: np.ndarray, mean: np.ndarray) -> None:
    counts = mean[:, : len(model.compartments)]
    negative = np.argwhere(counts < -1e-6 * np.abs(counts).max())
    if len(negative):
        row, cell = negative[0]
        name, draining = model.compartments[cell], np.flatnonzero(model.jumps[:, cell] < 0)
        rates = model.rates(times[row], model.floored(mean[row]), model.values())
        culprit = model.transitions[draining[np.argmax(rates[draining])]]
        message = f"'{culprit}' makes {name} negative by t = {times[row]:.6g}, with {model.state_text(mean[row])}"
        raise ComputationError("E302", message, f"Its rate must be zero when {name} is empty.")


def expected_events(model: Model, end: float, begin: tuple[float, np.ndarray] | None = None) -> np.ndarray:
    """Of each transition along the ODE. `begin` is as for `solve`."""
    if branched_twin(model):  # on a threshold, the rates at the path's counts are not those that it follows
        counters = [[transition] for transition in range(len(model.transitions))]
        return solve(model, np.array([end]), counters, False, begin)[0][0, model.state_size :]
    t, weights = time_nodes(model, model.values(), np.array([begin[0] if begin else model.start, end]), smooth=True)
    return model.rates(t, solve(model, t, (), False, begin)[0].T, model.values()) @ weights


class _PathEngine(Engine):
    """The ODE as an engine, for runs that differ only in where they start or in how they are observed."""

    is_random = False

    def advance(self, states: np.ndarray, streams: np.ndarray, start: float, times: np.ndarray) -> np.ndarray:
        starts, which = np.unique(states, axis=0, return_inverse=True)
        model = self.model.at(self.p[: len(self.model.parameters)])
        paths = np.array([solve(model, times, self.setup.counters, False, (start, own))[0] for own in starts])
        counted = paths[:, :, model.state_size :]
        counted[:] = counted.cumsum(axis=1)
        records = paths[which.ravel()]
        states[:] = records[:, -1]
        return records

    def cancel(self) -> None:
        """A path is soon solved."""

    def share_done(self) -> float:
        return 0.0


class Ode(Simulator):
    demographic_noise = DemographicNoise.NONE
    is_random = False

    def engine(self, setup: Setup, runs: int, span: tuple[float, float]) -> Engine:
        return _PathEngine(setup, span)


class Lna(Ode):
    gives_covariance = True

    def _well_mixed(self, setup: Setup, end: float, dt: float | None, rounds: bool) -> Setup:
        raise InputError("E210", f"{self.name} gives no runs to observe", "Use ode, or a stochastic simulator.")
