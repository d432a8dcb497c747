"""The log-scale filter: the moment equations between rows, and each report scored by its own distribution."""

from dataclasses import dataclass

import numpy as np

from epispec.filters.kalman import KalmanFilter, matrix_roots
from epispec.filters.log_pass import LogPass, run_log_rows
from epispec.filters.reports.predictive import EMPTY, KNOWN_SIZE, NODES, Predictive
from epispec.filters.reports.scoring import score_all
from epispec.filters.schedule import MODELLED, Schedule
from epispec.jit import lanes
from epispec.model import Model
from epispec.model.native import Over, values_function
from epispec.numerics.families import BETA_BINOMIAL, BINOMIAL, GAUSSIAN

_DESCRIBED = ("mean", "mean_variance", "first", "second", "third", "elasticity")
_IN_HAND = ("centre", "spread", "excess", "scale", "shift", "shrinkage")
_WIDTH = 8


def _predictive(family: np.ndarray, value: np.ndarray, width: int) -> Predictive:
    by_report = {name: lanes(len(family), width) for name in (*_DESCRIBED, "value", "log_density")}
    by_report["value"][:] = value
    in_hand = {name: lanes(1, width) for name in _IN_HAND}
    return Predictive(family=family, nodes=lanes(NODES, width), weights=lanes(NODES, width), **by_report, **in_hand)


@dataclass(frozen=True)
class Reports:
    """The entries that their own distribution scores, and what the rows before each one say of it."""

    entries: np.ndarray
    family: np.ndarray
    mean: np.ndarray  # from here on, as in `Predictive`
    mean_variance: np.ndarray
    first: np.ndarray
    second: np.ndarray
    third: np.ndarray
    elasticity: np.ndarray

    @property
    def relative_variance(self) -> np.ndarray:
        """Of each one's mean."""
        return self.mean_variance / np.maximum(self.mean, EMPTY) ** 2

    def log_densities(self, which: np.ndarray, values: np.ndarray) -> np.ndarray:
        """At other `values[report, value]` than those that were seen."""
        count, rows = values.shape[1], -(-values.shape[1] // _WIDTH)
        padded = np.pad(values, ((0, 0), (0, rows * _WIDTH - count)), mode="edge")
        own = _predictive(self.family[which].repeat(rows), padded.reshape(-1, _WIDTH), _WIDTH)
        for name in _DESCRIBED:
            getattr(own, name)[:] = getattr(self, name)[which].repeat(rows)[:, None]
        score_all(own, len(which) * rows)
        return own.log_density.reshape(len(which), -1)[:, :count]


class LogKalmanFilter(KalmanFilter):
    def __init__(self, model: Model, schedule: Schedule, carried: int = 0) -> None:
        super().__init__(model, schedule, carried=carried)
        n, width, observations = self.solver.system.n, self.solver.width, self.state.observations
        modelled = schedule.kind == MODELLED
        family = np.full(len(modelled), GAUSSIAN)
        family[modelled] = _families(model, n)[schedule.target[modelled]] if modelled.any() else GAUSSIAN
        self.state.observations.arguments_function = values_function(
            model, "_observations", Over.PARAMETERS, width, needed=bool(modelled.any())
        )
        self.laws = laws = lasting_laws(model)
        self.log_state = LogPass(
            kalman=self.state,
            reports=_predictive(family, schedule.value[:, None], width),
            arguments=lanes(model.metadata.observation_arguments * observations.count, width),
            argument_count=model.metadata.observation_arguments,
            factors=lanes(n, width),
            new_gain=lanes(n, width),
            before=lanes(n, width),
            room=lanes(n, width),
            along=lanes(n, width),
            most=np.where(np.pad(laws.any(axis=0), (0, n - laws.shape[1])), 10, np.inf),
            law_count=len(laws),
            laws=laws.ravel(),
            laws_overlap=bool(np.count_nonzero(laws, axis=0).max(initial=0) > 1),
            basis=lanes(laws.size, width),
        )

    def run_rows(self, first: int, last: int) -> None:
        run_log_rows(self.log_state, first, last)

    def states_from(self, mean: np.ndarray, covariance: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Log-normal, with each conserved total's error shared out as the filter does."""
        unsure = (mean > EMPTY) & (covariance.diagonal() > 0)
        sd = np.sqrt(np.where(unsure, covariance.diagonal(), 1))
        relative = np.where(unsure, sd / np.maximum(mean, EMPTY), 0)
        log_sd = np.sqrt(np.log1p(relative**2))
        # Over the logs' own sds, so that a nearly constant cell keeps its precision.
        logs = np.log1p(np.maximum(covariance / sd / sd[:, None] * relative * relative[:, None], -0.99))
        root = matrix_roots(np.clip(logs / np.maximum(log_sd * log_sd[:, None], 1e-300), -1, 1))
        root *= (log_sd / np.maximum(np.linalg.norm(root, axis=1), 1e-300))[:, None]
        states, cells = mean * np.exp(normals @ root.T - log_sd**2 / 2), self.laws.shape[1]
        room, errors = (states * unsure)[:, None, :cells] * self.laws, (states - mean)[:, :cells] @ self.laws.T
        shares = _solved(room @ self.laws.T, errors[..., None])
        states[:, :cells] -= (shares * room).sum(axis=1)
        return states

    def reports(self, theta: np.ndarray) -> Reports:
        self.loglik(theta[None])
        own = self.log_state.reports
        entries = np.flatnonzero(own.family != GAUSSIAN)
        return Reports(entries, own.family[entries], *(getattr(own, name)[entries, 0] for name in _DESCRIBED))


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A law whose cells are all known has an empty row."""
    return np.linalg.solve(matrices + (1e-12 * np.abs(matrices) + EMPTY) * np.eye(matrices.shape[-1]), sides)


def lasting_laws(model: Model) -> np.ndarray:
    """The conservation laws that no scheduled event breaks."""
    lasting = np.ones(len(model.laws), dtype=bool)
    for event in model.metadata.events:
        arriving = model.laws[:, list(event.targets)] if event.targets else 0
        lasting &= np.all(model.laws[:, list(event.cells)] == arriving, axis=1)
    return model.laws[lasting]


def _families(model: Model, cells: int) -> np.ndarray:
    """Of each observation. A binomial's size is known if two unrelated states give the same one."""
    p = model.values()
    states = np.random.default_rng(0).uniform(0.1, 0.9, (cells, 2)) * model.scale(p) / cells
    sizes = model.observation_arguments(model.start, states, p)[0]
    family = np.array([own.distribution.family for own in model.metadata.observations.values()])
    return family + KNOWN_SIZE * (np.isin(family, (BINOMIAL, BETA_BINOMIAL)) & (sizes[:, 0] == sizes[:, 1]))
