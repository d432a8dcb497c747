"""The linear noise approximation along a schedule of rows, for many parameter vectors at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from epispec.dynamics import failures
from epispec.dynamics.jumps import Counters
from epispec.dynamics.observations import COUNTING, streams_of
from epispec.dynamics.solver import Flow
from epispec.errors import ComputationError
from epispec.filters.kalman_pass import MODELLED, run_rows
from epispec.jit.frames import Frame, lanes
from epispec.model import Model

_WORK_PER_CALL = 2_000_000  # equations times rows, so that Ctrl-C is heard between calls


@dataclass(frozen=True)
class Schedule:
    """Rows in time order within each series, and their entries in row order (see numerics.kalman)."""

    times: np.ndarray
    restarts: np.ndarray  # whether a row begins a series
    row: np.ndarray
    kind: np.ndarray
    target: np.ndarray  # which of `sums`
    value: np.ndarray
    sums: Sequence[Sequence[int]]
    counters: Counters = ()


@dataclass(frozen=True)
class Predictions:
    """A column for each parameter vector and a row for each entry, given the entries before it.

    Without a spread, an observation has the two arguments of its distribution in place of the mean and variance.
    """

    mean: np.ndarray
    variance: np.ndarray
    score: np.ndarray


class Gaussian:
    """`spread=False` follows the ODE alone. `offset=True` linearises around one path: the contrast."""

    def __init__(
        self,
        model: Model,
        schedule: Schedule,
        spread: bool = True,
        offset: bool = False,
        rtol: float = 1e-7,
        carried: int = 0,
    ) -> None:
        self.model, self.schedule = model, schedule
        span = (float(schedule.times.min()), float(schedule.times.max()))
        self.flow = Flow(model, span, schedule.counters, spread, offset + carried, rtol)
        width, entries = self.flow.width, len(schedule.row)
        self.walk = Frame(
            flow=self.flow.frame,
            offset=offset,
            observations=self._observations(spread),
            compartments=len(model.compartments),
            initial_at=model.about["initial_at"],
            times=np.ascontiguousarray(schedule.times, dtype=float),
            restarts=schedule.restarts.astype(np.int64),
            row_start=np.searchsorted(schedule.row, np.arange(len(schedule.times) + 1)),
            kind=schedule.kind.astype(np.int64),
            target=schedule.target.astype(np.int64),
            value=schedule.value.astype(float),
            sum_start=np.cumsum([0, *map(len, schedule.sums)]),
            sum_at=np.array([cell for cells in schedule.sums for cell in cells], dtype=np.int64),
            gain=lanes(self.flow.frame.n, width),
            predicted=lanes(entries, width),
            variance=lanes(entries, width),
            score=lanes(entries, width),
            loglik=lanes(1, width),
        )

    def _observations(self, spread: bool) -> Frame:
        """A count's variance has a floor at which its density is 1, since no probability is larger."""
        model, n, width = self.model, self.flow.frame.n, self.flow.width
        streams = streams_of(model).values() if np.any(self.schedule.kind == MODELLED) else ()
        cells = n if streams and spread else 0
        identity = lanes(cells * cells, width)
        identity.array[:] = np.eye(cells).reshape(-1, 1)
        return Frame(
            function=model.kernel("_observation_tangents" if spread else "_observations", width, "values")
            if streams
            else 0,
            count=len(streams),
            out=lanes(2 * len(streams), width),
            slopes=lanes(2 * len(streams) * cells, width),
            identity=identity,
            least_variance=np.array([(stream.distribution in COUNTING) / (2 * np.pi) for stream in streams]),
        )

    def _passes(self, thetas: np.ndarray) -> Iterator[int]:
        """Run the rows for one batch of lanes after another. Yields the number of lanes in use."""
        p, width, rows = self.model.values(thetas), self.flow.width, len(self.schedule.times)
        stride = max(1, _WORK_PER_CALL // self.flow.frame.size // 20)
        for first in range(0, len(thetas), width):
            self.flow.prepare(p[:, first : first + width])
            self.walk.loglik[:] = 0
            for row in range(0, rows, stride):
                run_rows(self.walk, row, min(rows, row + stride))
                self.flow.check_interruption()
            yield min(width, len(thetas) - first)

    def loglik(self, thetas: np.ndarray) -> np.ndarray:
        """One value for each row of `thetas`; minus infinity where the equations fail."""
        values = np.concatenate([self.walk.loglik[0, :used].copy() for used in self._passes(thetas)])
        values[~(values < np.inf)] = -np.inf
        return values

    def predictions(self, thetas: np.ndarray) -> Predictions:
        walk = self.walk
        parts = [
            [array[:, :used].copy() for array in (walk.predicted, walk.variance, walk.score)]
            for used in self._passes(thetas)
        ]
        return Predictions(*map(np.hstack, zip(*parts, strict=True)))

    def last_moments(self, thetas: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each row of `thetas`, the state's mean and covariance given all the rows."""
        frame = self.flow.frame
        for used in self._passes(thetas):
            for y in frame.y[:, :used].T.copy():
                spread = y[frame.n :].reshape(frame.n, -1)[:, : frame.n] if frame.spread else np.zeros((frame.n,) * 2)
                yield y[: frame.n], spread

    def impatiently(self, function: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        """`function`, with stiff lanes given up on."""

        def rough(thetas: np.ndarray) -> np.ndarray:
            self.flow.set_patience(False)
            try:
                return function(thetas)
            finally:
                self.flow.set_patience(True)

        return rough

    def failure(self) -> ComputationError:
        """Why the first lane of the last pass turned NaN."""
        frame = self.flow.frame
        return failures.stalled(self.model, frame.p[:, 0], frame.failed_at, frame.last[:, 0])
