"""Tells a run that is merely long from one that would never end, by the ODE from its present state."""

import warnings

import numpy as np

from epispec.dynamics import failures
from epispec.errors import ComputationError
from epispec.model import Model

MOST_EVENTS = 1e11  # about half an hour of exact simulation
_EXPLOSIVE_GROWTH = 1e3


def events_to_come(model: Model, p: np.ndarray, t: float, x: np.ndarray, end: float, logs: bool) -> int:
    """The events still to come before `end`. Raises an error if there are too many to simulate."""
    from scipy.integrate import solve_ivp

    def slopes(now: float, y: np.ndarray) -> np.ndarray:
        now, state = min(now, np.nextafter(end, t)), model.floored(y[:-1])
        rates = np.nan_to_num(model.rates(now, state, p), posinf=1e200)
        drifts = np.nan_to_num(model.latent_terms(now, state, p)[0]) if model.latent else ()
        return np.concatenate([rates @ model.jumps, drifts, [rates.sum()]])

    def events_left(now: float, y: np.ndarray) -> float:
        return MOST_EVENTS - y[-1]

    events_left.terminal = True  # type: ignore[attr-defined]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        path = solve_ivp(slopes, (t, end), np.append(x[: model.state_size], 0), "BDF", events=events_left, rtol=1e-4)
    if path.status == 0:
        return int(path.y[-1, -1])
    if error := failures.runaway(model, p, t, x) or failures.runaway(model, p, path.t[-1], path.y[:-1, -1]):
        raise error
    if path.status < 0 or (
        path.y[: len(model.compartments), -1].sum() > _EXPLOSIVE_GROWTH * max(model.scale(p), 1)
        and slopes(path.t[-1], path.y[:, -1])[-1] > 2 * slopes(t, path.y[:, 0])[-1]
    ):
        raise failures.explosion(model, p, t, x)
    message = f"a run would take more than {MOST_EVENTS:.0e} events; at t = {t:.6g} it has {model.state_text(x)}"
    in_place = " in place of --events" * logs
    raise ComputationError("E304", message, f"Use --method tau or ode{in_place}, or stop earlier with --until.")
