"""Solves a model's moment equations with the stepper, and with SciPy's LSODA behind it for stiff spans."""

import warnings

import numpy as np

from epispec.dynamics.events import event_table
from epispec.dynamics.jumps import sparse_jumps
from epispec.dynamics.stepper import STAGES, Integration, slopes_of_trial
from epispec.dynamics.stops import pulse_times, switch_times
from epispec.jit import Handle, lanes
from epispec.model import Model
from epispec.model.metadata import Counters
from epispec.model.native import Over, tangents_function, values_function

LANES = 8
_LARGEST_IN_LANES = 20_000  # equations; past this, eight copies would not fit the processor's cache
_LARGEST_STIFF = 2_000  # equations; LSODA factorises a dense matrix of them
_STEPS_BEFORE_STIFF = 2_000
_STEPS_WITHOUT_STIFF = 200_000


class MomentSolver:
    """`carried` is the number of columns, beyond any covariance, that grad b carries."""

    def __init__(
        self, model: Model, span: tuple[float, float], counters: Counters, covariance: bool, carried: int, rtol: float
    ) -> None:
        self.model, self.span = model, span
        n = len(model.compartments) + len(counters)
        columns = n * covariance + carried
        size, rates, work = n * (1 + columns), len(model.transitions), model.metadata.work_size
        self.width = width = LANES if size <= _LARGEST_IN_LANES else 1
        noises = len(model.metadata.noise) * covariance
        variances = n + np.arange(n * covariance) * (columns + 1)
        # The means and variances set the step. The other entries obey the same linear equation as they do.
        watched = np.concatenate([np.arange(n), variances])
        self.system = Integration(
            rates_function=values_function(model, "_rates", Over.PARAMETERS, width, needed=not columns),
            tangents_function=tangents_function(model, "_rate_tangents", Over.PARAMETERS, width, needed=columns > 0),
            jumps=sparse_jumps(model, counters),
            n=n,
            columns=columns,
            covariance_columns=n * covariance,
            size=size,
            time=np.zeros(1),
            y=lanes(size, width),
            trial=lanes(size, width),
            slopes=lanes(STAGES * size, width),
            x=lanes(n, width),
            p=lanes(len(model.given), width),
            work=lanes(work, width),
            work_tangents=lanes(work * max(columns, noises), width),
            rates=lanes(rates, width),
            rate_tangents=lanes(rates * max(columns, noises), width),
            noises=noises,
            slopes_function=tangents_function(model, "_rate_slopes", Over.PARAMETERS, width, needed=noises > 0),
            noise_seeds=lanes(len(model.given) * noises, width),
            noise_column=lanes(n, width),
            events=event_table(model, columns, width),
            watched=watched,
            watched_count=len(watched),
            rtol=rtol,
            atol=rtol * 1e-2 if covariance else 1e-20,  # a path may regrow from a tiny fraction of a person
            stiff_solver=Handle.of_python(self._solve_stiff),
            peak_rate=lanes(1, width),
            failed_state=lanes(n, width),
            stops=np.empty(0),
        )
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

    def prepare(self, p: np.ndarray) -> None:
        """Take a column of values for each lane; spare lanes repeat the last."""
        system = self.system
        system.p[:, : p.shape[1]], system.p[:, p.shape[1] :] = p, p[:, -1:]
        system.step, system.peak_rate[:] = max(self.span[1] - self.span[0], 1e-300), 0
        if system.noises:
            system.noise_seeds[:] = self.model.noise_seeds(system.p).reshape(system.noise_seeds.shape)
        if len(self._moving):
            self._set_stops(p)

    def check_interruption(self) -> None:
        """An exception cannot cross compiled code, so the stiff solver leaves it here."""
        if error := self._interruption:
            self._interruption = None
            raise error

    def _set_stops(self, p: np.ndarray) -> None:
        distinct = {column[self._moving].tobytes(): column for column in p.T}.values()
        switches = [switch_times(self.model, column, *self.span) for column in distinct]
        self.system.stops = np.unique(np.concatenate([*switches, self._pulses, [np.inf]]))

    def _solve_stiff(self, t: float, end: float) -> None:
        system = self.system
        try:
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
            except ODEintWarning:
                return None
        return path[-1].reshape(-1, size).T if np.all(np.isfinite(path)) else None
