"""Solves a model's moment equations with the stepper, and with SciPy's LSODA behind it for stiff spans."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from epispec.dynamics.layout import integration_fields
from epispec.dynamics.stepper import Integration, slopes_of_trial
from epispec.dynamics.stops import pulse_times, switch_times
from epispec.dynamics.thresholds.solver import ThresholdSolver, branched_twin
from epispec.jit import Handle
from epispec.model import Model
from epispec.model.metadata import Counters

_LARGEST_STIFF = 2_000  # equations; LSODA factorises a dense matrix of them
_STEPS_BEFORE_STIFF = 2_000
_STEPS_WITHOUT_STIFF = 200_000


class MomentSolver:
    """`carried` is the number of columns, beyond any covariance, that grad b carries."""

    def __init__(
        self, model: Model, span: tuple[float, float], counters: Counters, covariance: bool, carried: int, rtol: float
    ) -> None:
        self.model, self.span = model, span
        twin = branched_twin(model)
        fields = integration_fields(model, counters, covariance, carried, rtol, steps=twin is None)
        self.system = Integration(**fields, other_solver=Handle.of_python(self._solve_span), delegates=twin is not None)
        self.width = self.system.y.shape[1]
        self.thresholds = None if twin is None else ThresholdSolver(twin, self.system, counters)
        self._interruption: BaseException | None = None
        self._pulses = pulse_times(model, model.values(), *span)
        self._moving = np.flatnonzero(model.metadata.uses.stops)
        self._set_stops(model.values()[:, None])
        self.allow_stiff(True)

    def allow_stiff(self, allowed: bool) -> None:
        """If not, stiff lanes fail: a search for a start need not know how bad they are."""
        has_lsoda = self.system.size <= _LARGEST_STIFF
        self.system.solves_stiff = allowed and has_lsoda
        self.system.step_limit = _STEPS_WITHOUT_STIFF if allowed and not has_lsoda else _STEPS_BEFORE_STIFF

    def make_rough(self, steps: int) -> None:
        """For a search: a lane fails once it has taken so many steps between two rows."""
        self.system.solves_stiff, self.system.step_limit, self.system.atol = False, steps, 1e-9

    def prepare(self, p: np.ndarray, noise_seeds: np.ndarray | None = None) -> None:
        """Take a column of values for each lane; spare lanes repeat the last. The seeds are for all the lanes."""
        system = self.system
        system.p[:, : p.shape[1]], system.p[:, p.shape[1] :] = p, p[:, -1:]
        system.step, system.peak_rate[:] = max(self.span[1] - self.span[0], 1e-300), 0
        if system.noises:
            seeds = self.model.noise_seeds(system.p) if noise_seeds is None else noise_seeds
            system.noise_seeds[:] = seeds.reshape(system.noise_seeds.shape)
        if len(self._moving):
            self._set_stops(p)
        if self.thresholds:
            self.thresholds.prepare(p.shape[1])

    @property
    def has_lingered(self) -> bool:
        """At a threshold on the counts, in the last pass. The covariance is then rough."""
        return self.thresholds is not None and self.thresholds.system.has_lingered

    def check_interruption(self) -> None:
        """An exception cannot cross compiled code, so `_solve_span` leaves it here."""
        if error := self._interruption:
            self._interruption = None
            raise error

    def _set_stops(self, p: np.ndarray) -> None:
        distinct = {column[self._moving].tobytes(): column for column in p.T}.values()
        switches = [switch_times(self.model, column, *self.span) for column in distinct]
        self.system.stops = np.unique(np.concatenate([*switches, self._pulses, [np.inf]]))

    def _solve_span(self, t: float, end: float) -> None:
        system = self.system
        try:
            if self.thresholds and self._interruption is None:
                self.thresholds.advance(t, end)
                return
            alive = np.flatnonzero(np.isfinite(system.y[0]))
            _, distinct, copy_of = np.unique(system.p[:, alive], axis=1, return_index=True, return_inverse=True)
            if self._interruption is None and (solved := self._lsoda(alive[distinct], t, end)) is not None:
                system.y[:, alive] = solved[:, copy_of.ravel()]
                return
        except BaseException as error:
            self._interruption = error
        system.failed_at, system.failed_state[:], system.y[:] = t, system.y[: system.n], np.nan

    def _lsoda(self, chosen: np.ndarray, t: float, end: float) -> np.ndarray | None:
        """The chosen lanes as one banded system, so that they share their steps here too."""
        from scipy.integrate import ODEintWarning, odeint

        system, latest = self.system, np.nextafter(end, -np.inf)
        size, trial, slopes = system.size, system.trial, system.slopes

        def equations(y: np.ndarray, now: float) -> np.ndarray:
            trial[:, chosen] = y.reshape(-1, size).T
            slopes_of_trial(system, min(now, latest))
            return slopes[:size, chosen].T.ravel()

        band = {"ml": size - 1, "mu": size - 1} if len(chosen) > 1 else {}
        tolerances = {"rtol": max(system.rtol / 10, 1e-11), "atol": max(system.atol, 1e-12)}
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                path = odeint(equations, system.y[:, chosen].T.ravel(), [t, end], mxstep=100_000, **tolerances, **band)
            except ODEintWarning as warning:
                if "Excess work" not in str(warning):
                    return None
                path = _by_bdf(equations, system.y[:, chosen].T.ravel(), (t, end), size, tolerances)
        return path[-1].reshape(-1, size).T if np.all(np.isfinite(path)) else None


def _by_bdf(
    equations: Callable[[np.ndarray, float], np.ndarray],
    y: np.ndarray,
    span: tuple[float, float],
    size: int,
    tolerances: dict[str, float],
) -> np.ndarray:
    """The last state, as one row; NaN if it fails. LSODA can miss the stiffness of a path that starts at rest."""
    from scipy import sparse
    from scipy.integrate import BDF

    blocks = sparse.block_diag([np.ones((size, size))] * (len(y) // size)) if len(y) > size else None
    with warnings.catch_warnings(), suppress(ValueError, RuntimeError):  # a Jacobian with NaN has no factors
        warnings.simplefilter("ignore")
        solver = BDF(lambda t, y: equations(y, t).copy(), span[0], y, span[1], jac_sparsity=blocks, **tolerances)
        for _ in range(_STEPS_BEFORE_STIFF):
            if solver.step() or solver.status != "running":
                break
        if solver.status == "finished":
            return solver.y[None]
    return np.full((1, len(y)), np.nan)
