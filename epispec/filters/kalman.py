"""The Kalman filter of the linear noise approximation, along a schedule, for many parameter vectors at once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from epispec.dynamics import failures
from epispec.dynamics.solver import MomentSolver
from epispec.dynamics.uncertain_start import start_moments
from epispec.errors import ComputationError
from epispec.filters.kalman_pass import KalmanPass, Linearisation, run_rows
from epispec.filters.schedule import MODELLED, Schedule
from epispec.filters.unfinished import as_published
from epispec.jit import lanes
from epispec.model import Model
from epispec.model.native import Over, tangents_function, values_function

_WORK_PER_CALL = 2_000_000  # equations times rows, so that Ctrl-C is heard between calls
_BATCHES_AT_ONCE, _NUMBERS_AT_ONCE = 16, 1000  # the second counts batches times values in p


@dataclass(frozen=True)
class Predictions:
    """A column for each parameter vector and a row for each entry, given the entries before it."""

    mean: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray


def matrix_roots(covariances: np.ndarray) -> np.ndarray:
    """Of matrices that may be singular."""
    variances, axes = np.linalg.eigh(covariances)
    return axes * np.sqrt(np.maximum(variances, 0))[..., None, :]


class KalmanFilter:
    """`covariance=False` follows the ODE alone. `offset=True` linearises around one path: the contrast."""

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        covariance: bool = True,
        offset: bool = False,
        rtol: float = 1e-7,
        carried: int = 0,
    ) -> None:
        self.model, self.schedule = model, schedule
        self.solver = MomentSolver(model, schedule.span, schedule.counters, covariance, offset + carried, rtol)
        width, entries = self.solver.width, len(schedule.row)
        self.is_report = np.zeros(entries, dtype=bool)  # the entries that correct the state by factors
        self.in_logs = np.zeros(self.solver.system.n, dtype=bool)  # the cells that those multiply
        self.is_cancelled = False  # another thread sets it
        is_uncertain, has_outliers = covariance and bool(model.metadata.draws_at), model.metadata.has_outliers
        self.unfinished, (share, spread) = np.flatnonzero(schedule.is_unfinished), schedule.revisions
        self.state = KalmanPass(
            system=self.solver.system,
            offset=offset,
            observations=self._observations(covariance),
            compartments=len(model.compartments),
            initial_at=model.metadata.initial_at,
            has_uncertain_start=is_uncertain,
            start_moments=lanes(model.state_size * (1 + model.state_size) * is_uncertain, width),
            times=np.ascontiguousarray(schedule.times, dtype=float),
            restarts=schedule.restarts.astype(np.int64),
            row_start=schedule.row_start,
            kind=schedule.kind.astype(np.int64),
            target=schedule.target.astype(np.int64),
            value=schedule.value.astype(float),
            least_variance=schedule.least_variance,
            is_unfinished=(schedule.is_unfinished & covariance).astype(np.int64),
            share=np.ascontiguousarray(share),
            spread=np.ascontiguousarray(spread),
            sum_start=np.cumsum([0, *map(len, schedule.sums)]),
            sum_at=np.array([cell for cells in schedule.sums for cell in cells], dtype=np.int64),
            gain=lanes(self.solver.system.n, width),
            predicted=lanes(entries, width),
            variance=lanes(entries, width),
            log_density=lanes(entries, width),
            loglik=lanes(1, width),
            outlier_share=lanes(entries * has_outliers, width),
            outlier_chance=lanes(entries * has_outliers, width),
        )

    def _observations(self, covariance: bool) -> Linearisation:
        model, n, width = self.model, self.solver.system.n, self.solver.width
        observations = model.metadata.observations.values() if np.any(self.schedule.kind == MODELLED) else ()
        cells = n if observations and covariance else 0
        identity = lanes(cells * cells, width)
        identity[:] = np.eye(cells).reshape(-1, 1)
        has_outliers, arguments = model.metadata.has_outliers, model.metadata.observation_arguments
        return Linearisation(
            count=len(observations),
            has_third=arguments - has_outliers > 2,
            outliers_at=(2 if covariance else arguments - 1) * len(observations) if has_outliers else -1,
            outlier_family=np.array([own.distribution.outlier_family for own in observations], dtype=np.int64),
            family=np.array([own.distribution.family for own in observations], dtype=np.int64),
            arguments_function=values_function(
                model, "_observations", Over.PARAMETERS, width, needed=bool(observations) and not covariance
            ),
            moments_function=tangents_function(
                model, "_observation_tangents", Over.PARAMETERS, width, needed=cells > 0
            ),
            out=lanes(arguments * len(observations), width),
            slopes=lanes((2 + has_outliers) * len(observations) * cells, width),
            identity=identity,
            least_variance=np.array([observation.distribution.least_variance for observation in observations]),
        )

    @property
    def is_loose(self) -> bool:
        """Whether the solver's error can show in the second decimal of a log-likelihood."""
        return self.solver.system.rtol > 1e-5

    def prepare(self, p: np.ndarray) -> None:
        """For a pass, with a column of values for each lane."""
        next(self._prepared(p))

    def _prepared(self, p: np.ndarray) -> Iterator[int]:
        """For one batch of lanes after another. NumPy's part is done for many at once, as it holds the GIL."""
        solver, state, width = self.solver, self.state, self.solver.width
        size = width * max(1, min(_BATCHES_AT_ONCE, _NUMBERS_AT_ONCE // len(p)))
        for first in range(0, p.shape[1], size):
            used = min(size, p.shape[1] - first)
            padded = p[:, first + np.minimum(np.arange(-(-used // width) * width), used - 1)]
            seeds = self.model.noise_seeds(padded) if solver.system.noises else None
            if state.has_uncertain_start:
                mean, covariance = start_moments(self.model, padded)
                moments = np.concatenate([mean, *covariance])
            for at in range(0, used, width):
                own = slice(at, at + width)
                solver.prepare(padded[:, at : min(at + width, used)], None if seeds is None else seeds[..., own])
                state.loglik[:] = 0
                if state.has_uncertain_start:
                    state.start_moments[:] = moments[:, own]
                yield min(width, used - at)

    def run_rows(self, first: int, last: int) -> None:
        run_rows(self.state, first, last)

    def _passes(self, thetas: np.ndarray) -> Iterator[int]:
        """Run the rows for one batch of lanes after another. Yields the number of lanes in use."""
        rows, stride = len(self.schedule.times), max(1, _WORK_PER_CALL // self.solver.system.size // 20)
        for used in self._prepared(self.model.values(thetas)):
            for row in range(0, 0 if self.is_cancelled else rows, stride):
                self.run_rows(row, min(rows, row + stride))
                self.solver.check_interruption()
            yield used

    def loglik(self, thetas: np.ndarray) -> np.ndarray:
        """One value for each row of `thetas`; minus infinity where the equations fail."""
        values = np.concatenate([self.state.loglik[0, :used].copy() for used in self._passes(thetas)])
        values[~(values < np.inf)] = -np.inf
        return values

    def predictions(self, thetas: np.ndarray) -> Predictions:
        state = self.state
        parts = [
            [array[:, :used].copy() for array in (state.predicted, state.variance, state.log_density)]
            for used in self._passes(thetas)
        ]
        return Predictions(*map(np.hstack, zip(*parts, strict=True)))

    def arguments(self, thetas: np.ndarray) -> np.ndarray:
        """Without a covariance: those of each entry's distribution, as [argument, entry, parameter vector].

        Any share of outliers is the last.
        """
        state = self.state
        arrays = [
            state.predicted,
            state.variance,
            state.log_density,
            *[state.outlier_share] * bool(state.outlier_share.size),
        ]
        found = np.concatenate([[array[:, :used].copy() for array in arrays] for used in self._passes(thetas)], axis=2)
        for observation in self.model.metadata.observations.values() if len(self.unfinished) else ():
            own = self.unfinished[self.schedule.target[self.unfinished] == observation.number]
            revisions = state.share[own, None], state.spread[own, None]
            found[:, own] = as_published(observation.distribution, found[:, own], *revisions)
        return found

    def outlier_chances(self, theta: np.ndarray) -> np.ndarray:
        """By entry, given it and those before it."""
        self.loglik(theta[None])
        return self.state.outlier_chance[:, 0].copy()

    def last_moments(self, thetas: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each row of `thetas`, the state's mean and covariance given all the rows."""
        system, n = self.solver.system, self.solver.system.n
        for used in self._passes(thetas):
            for y in system.y[:, :used].T.copy():
                yield y[:n], y[n:].reshape(n, -1)[:, :n] if system.covariance_columns else np.zeros((n, n))

    def states_from(self, mean: np.ndarray, covariance: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """A state with these moments for each row of standard `normals`."""
        return mean + (covariance.diagonal() > 0) * (normals @ matrix_roots(covariance).T)

    def with_totals(self, mean: np.ndarray, covariance: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Rows of `states` with the conserved totals of `mean`. Only a change by factors loses them."""
        return states

    def unless_stiff(
        self, function: Callable[[np.ndarray], np.ndarray], steps: int | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """`function`, with stiff lanes given up on; or those that take so many `steps` between two rows."""

        def quick(thetas: np.ndarray) -> np.ndarray:
            self.solver.allow_stiff(False)
            self.solver.system.step_limit = steps or self.solver.system.step_limit
            try:
                return function(thetas)
            finally:
                self.solver.allow_stiff(True)

        return quick

    def failure(self) -> ComputationError:
        """Why the first lane of the last pass turned NaN."""
        system = self.solver.system
        return failures.stalled(self.model, system.p[:, 0], system.failed_at, system.failed_state[:, 0])
