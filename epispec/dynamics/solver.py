"""A model's moment equations as a frame for the stepper, with SciPy's LSODA behind it for stiff spans."""

import ctypes
import warnings

import numpy as np

from epispec.dynamics.events import REMOVES, SETS
from epispec.dynamics.jumps import Counters, sparse_jumps
from epispec.dynamics.stepper import STAGES, slopes_of_trial
from epispec.dynamics.stops import pulse_times, switch_times
from epispec.jit.frames import Frame, lanes
from epispec.model import Model

LANES = 8
_LARGEST_IN_LANES = 20_000  # equations; past this, eight copies would not fit the processor's cache
_LARGEST_STIFF = 2_000  # equations; LSODA factorises a dense matrix of them
_STEPS_BEFORE_STIFF = 2_000
_STEPS_WITHOUT_STIFF = 200_000
_STIFF_SOLVER = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_double)


def _events(model: Model, count: int, width: int) -> Frame:
    events = model.about["events"]
    cells = [cell for event in events for cell in event["cells"]]
    targets = [e.get("targets") or [REMOVES if "targets" in e else SETS] * len(e["cells"]) for e in events]
    return Frame(
        count=len(events),
        function=model.kernel("_event_tangents", width, "values") if events else 0,
        time_at=np.array([event["time_at"] for event in events], np.int64),
        start=np.cumsum([0, *map(len, targets)]),
        cell=np.array(cells, np.int64),
        target=np.array([target for group in targets for target in group], np.int64),
        amounts=lanes(len(cells), width),
        tangents=lanes(len(cells) * count, width),
    )


class Flow:
    """`spread`: with the covariance. `carried`: the number of further columns that grad b carries."""

    def __init__(
        self, model: Model, span: tuple[float, float], counters: Counters, spread: bool, carried: int, rtol: float
    ) -> None:
        self.model, self.span = model, span
        n = len(model.compartments) + len(counters)
        count = n * spread + carried
        size, rates, work = n * (1 + count), len(model.transitions), model.about["work"]
        self.width = width = LANES if size <= _LARGEST_IN_LANES else 1
        noises = len(model.about["noise"]) * spread
        variances = n + np.arange(n * spread) * (count + 1)
        # The means and variances set the step. The other entries obey the same linear equation as they do.
        watched = np.concatenate([np.arange(n), variances])
        self.frame = Frame(
            function=model.kernel("_rate_tangents" if count else "_rates", width, "values"),
            jumps=sparse_jumps(model, counters),
            n=n,
            count=count,
            spread=n * spread,
            size=size,
            time=np.zeros(1),
            y=lanes(size, width),
            trial=lanes(size, width),
            slopes=lanes(STAGES * size, width),
            x=lanes(n, width),
            p=lanes(len(model.given), width),
            work=lanes(work, width),
            work_tangents=lanes(work * max(count, noises), width),
            rates=lanes(rates, width),
            rate_tangents=lanes(rates * max(count, noises), width),
            noises=noises,
            slope_function=model.kernel("_rate_slopes", width, "values") if noises else 0,
            noise_seeds=lanes(len(model.given) * noises, width),
            noise_column=lanes(n, width),
            events=_events(model, count, width),
            watched=watched,
            watched_count=len(watched),
            rtol=rtol,
            atol=rtol * 1e-2 if spread else 1e-20,  # a path may regrow from a tiny fraction of a person
            step=0.0,
            step_limit=0,
            stiff_solver=0,
            peak_rate=lanes(1, width),
            negative_slack=1e-6,
            failed_at=0.0,
            last=lanes(n, width),
            stops=np.empty(0),
            next_stop=0,
        )
        self._callback = _STIFF_SOLVER(self._solve_stiff)
        self._interruption: BaseException | None = None
        self._pulses = pulse_times(model, model.values(), *span)
        self._stops_move = bool(model.about["stops_use"])
        self._set_stops(model.values()[:, None])
        self.set_patience(True)

    def set_patience(self, patient: bool) -> None:
        """An impatient flow gives up on stiff lanes: a search for a start need not know how bad they are."""
        can_solve_stiff = self.frame.size <= _LARGEST_STIFF
        self.frame.stiff_solver = (
            ctypes.cast(self._callback, ctypes.c_void_p).value if patient and can_solve_stiff else 0
        )
        self.frame.step_limit = _STEPS_WITHOUT_STIFF if patient and not can_solve_stiff else _STEPS_BEFORE_STIFF

    def prepare(self, p: np.ndarray) -> None:
        """Take a column of values for each lane; spare lanes repeat the last."""
        frame = self.frame
        frame.p[:, : p.shape[1]], frame.p[:, p.shape[1] :] = p, p[:, -1:]
        frame.step, frame.peak_rate[:] = max(self.span[1] - self.span[0], 1e-300), 0
        if frame.noises:
            frame.noise_seeds[:] = self.model.noise_seeds(frame.p).reshape(frame.noise_seeds.shape)
        if self._stops_move:
            self._set_stops(p)

    def check_interruption(self) -> None:
        """An exception cannot cross compiled code, so the stiff solver leaves it here."""
        if error := self._interruption:
            self._interruption = None
            raise error

    def _set_stops(self, p: np.ndarray) -> None:
        switches = [switch_times(self.model, column, *self.span) for column in p.T]
        self.frame.stops = np.unique(np.concatenate([*switches, self._pulses, [np.inf]]))

    def _solve_stiff(self, t: float, end: float) -> None:
        frame = self.frame
        try:
            alive = np.flatnonzero(np.isfinite(frame.y[0]))
            _, distinct, copy_of = np.unique(frame.p[:, alive], axis=1, return_index=True, return_inverse=True)
            if self._interruption is None and (solved := self._lsoda(alive[distinct], t, end)) is not None:
                frame.y[:, alive] = solved[:, copy_of.ravel()]
                return
        except BaseException as error:
            self._interruption = error
        frame.failed_at, frame.last[:], frame.y[:] = t, frame.y[: frame.n], np.nan

    def _lsoda(self, chosen: np.ndarray, t: float, end: float) -> np.ndarray | None:
        """The chosen lanes as one banded system, so that they share their steps here too."""
        from scipy.integrate import ODEintWarning, odeint

        frame, latest = self.frame, np.nextafter(end, -np.inf)
        size, trial, slopes = frame.size, frame.trial, frame.slopes

        def equations(y: np.ndarray, now: float) -> np.ndarray:
            trial[:, chosen] = y.reshape(-1, size).T
            slopes_of_trial(frame, min(now, latest))
            return slopes[:size, chosen].T.ravel()

        band = {"ml": size - 1, "mu": size - 1} if len(chosen) > 1 else {}
        tolerances = {"rtol": max(frame.rtol / 10, 1e-11), "atol": max(frame.atol, 1e-12)}
        with warnings.catch_warnings():
            warnings.simplefilter("error", ODEintWarning)
            try:
                path = odeint(equations, frame.y[:, chosen].T.ravel(), [t, end], mxstep=100_000, **tolerances, **band)
            except ODEintWarning:
                return None
        return path[-1].reshape(-1, size).T if np.all(np.isfinite(path)) else None
