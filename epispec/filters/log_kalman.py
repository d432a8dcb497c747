"""The log-scale filter: the moment equations between rows, and each report scored by its own distribution."""

from dataclasses import dataclass

import numpy as np

from epispec.dynamics.uncertain_start import uncertain_totals
from epispec.filters.kalman import KalmanFilter, matrix_roots
from epispec.filters.log_pass import CERTAIN_TOTAL, LogPass, run_log_rows
from epispec.filters.reports.predictive import EMPTY, KNOWN_SIZE, NODES, Predictive
from epispec.filters.reports.scoring import score_all
from epispec.filters.schedule import MODELLED, Schedule
from epispec.jit import lanes
from epispec.model import Model
from epispec.model.native import Over, values_function
from epispec.numerics.families import BETA_BINOMIAL, BINOMIAL, GAUSSIAN

_DESCRIBED = ("mean", "mean_variance", "first", "second", "third", "elasticity", "log_normal")
_IN_HAND = ("centre", "spread", "excess", "scale", "shift", "shrinkage", "mirrored", "blur", "hits", "misses")
_WIDTH = 8
_PROBES = 12
_BESIDE_A_WALK = 1e-3  # the solver's tolerance, where a latent quantity adds far more doubt in every row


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
    log_normal: np.ndarray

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
        family[modelled] = (
            _families(model, n, schedule.times)[schedule.target[modelled]] if modelled.any() else GAUSSIAN
        )
        self.state.observations.arguments_function = values_function(
            model, "_observations", Over.PARAMETERS, width, needed=bool(modelled.any())
        )
        self.laws = laws = laws_of_jumps(model)
        is_certain = lanes(len(laws), width)
        is_certain[:] = 1
        self.is_report = family != GAUSSIAN
        self.in_logs[:] = self.is_report.any()
        self.in_logs[model.latent_cells] = False
        if self.is_report.any() and model.metadata.has_wandering_latent:
            self.solver.system.rtol = _BESIDE_A_WALK
        self.log_state = LogPass(
            kalman=self.state,
            shifts=lanes(len(family), width),
            shrinkages=lanes(len(family), width),
            shares=lanes(len(family) * bool(len(self.unfinished)), width),
            added=lanes(len(family) * bool(len(self.unfinished)), width),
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
            totals_may_vary=bool(model.metadata.events or uncertain_totals(model, laws).any()),
            is_certain=is_certain,
            has_reports=bool(self.is_report.any()),
            basis=lanes(laws.size, width),
        )

    def run_rows(self, first: int, last: int) -> None:
        run_log_rows(self.log_state, first, last)

    def states_from(self, mean: np.ndarray, covariance: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Its counts are log-normal."""
        is_latent = np.zeros(len(mean), dtype=bool)
        is_latent[self.model.latent_cells] = True
        unsure = ((mean > EMPTY) | is_latent) & (covariance.diagonal() > 0)
        sd = np.sqrt(np.where(unsure, covariance.diagonal(), 1))
        relative = np.where(unsure, np.minimum(sd / np.maximum(mean, EMPTY), 1e30), 0)
        relative[is_latent] = 1e-8 * unsure[is_latent]  # a normal is a log-normal's limit
        log_sd = np.sqrt(np.log1p(relative**2))
        # Over the logs' own sds, so that a nearly constant cell keeps its precision.
        logs = np.log1p(np.maximum(covariance / sd / sd[:, None] * relative * relative[:, None], -0.99))
        root = matrix_roots(np.clip(logs / np.maximum(log_sd * log_sd[:, None], 1e-300), -1, 1))
        scores = normals @ (root / np.maximum(np.linalg.norm(root, axis=1), 1e-300)[:, None]).T
        states = np.where(is_latent, mean + unsure * sd * scores, mean * np.exp(log_sd * scores - log_sd**2 / 2))
        return self.with_totals(mean, covariance, states)

    def with_totals(self, mean: np.ndarray, covariance: np.ndarray, states: np.ndarray) -> np.ndarray:
        cells, unsure = self.laws.shape[1], (mean > EMPTY) & (covariance.diagonal() > 0)
        totals = (self.laws @ covariance[:cells, :cells] * self.laws).sum(axis=1)
        laws = self.laws[totals <= CERTAIN_TOTAL * covariance.diagonal()[:cells].max()]
        room, errors = (states * unsure)[:, None, :cells] * laws, (states - mean)[:, :cells] @ laws.T
        shares = _solved(room @ laws.T, errors[..., None])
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


def laws_of_jumps(model: Model) -> np.ndarray:
    """The totals that no transition changes. The model's own laws leave out those that a scheduled event does."""
    if not model.metadata.events:
        return model.laws
    laws = np.eye(len(model.compartments))
    for jump in model.jumps:
        if (changed := np.flatnonzero(np.abs(changes := laws @ jump) > 1e-9)).size:
            laws[changed] -= np.outer(changes[changed] / changes[changed[0]], laws[changed[0]])
            laws = np.delete(laws, changed[0], axis=0)
    return laws


def _families(model: Model, cells: int, times: np.ndarray) -> np.ndarray:
    """Of each observation. A binomial's size is known if states of every magnitude give the same one, at every time."""
    family = np.array([own.distribution.family for own in model.metadata.observations.values()])
    is_binomial = np.isin(family, (BINOMIAL, BETA_BINOMIAL))
    if is_binomial.any():
        p, random = model.values(), np.random.default_rng(0)
        states = np.geomspace(0.1, max(model.scale(p), 10), _PROBES) * random.uniform(0.1, 1, (cells, 1, _PROBES))
        states[model.latent_cells] = model.initial_state(p)[model.latent_cells, None, None] + random.random(_PROBES)
        sizes = model.observation_arguments(times[:: 1 + len(times) // 100, None], states, p)[0]
        family += KNOWN_SIZE * (is_binomial & np.all(sizes == sizes[..., :1], axis=(1, 2)))
    return family
