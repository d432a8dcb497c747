"""Words for a run that cannot go on: the transition, the time and the state."""

import numpy as np

from epispec.errors import ComputationError
from epispec.model import Model
from epispec.model.metadata import Event

_EXPLODED = 1e3  # times the population


def _where(model: Model, t: float, x: np.ndarray) -> str:
    return f"at t = {t:.6g}, with {model.state_text(x)}"


def bad_rate(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError | None:
    """The error for a rate that is negative or not a number at this state, if one is."""
    rates = model.rates(t, np.maximum(x[: len(model.compartments)], 0), p)
    if np.all(rates >= 0):
        return None
    worst = int(np.argmin(rates))  # NaN comes first
    value = "not a number" if np.isnan(rates[worst]) else f"negative ({rates[worst]:.6g})"
    message = f"the rate of '{model.transitions[worst]}' is {value} {_where(model, t, x)}"
    hint = (
        "A rate must be zero or more at every state and time that a run can reach. max(0, ...) bounds one; a net "
        "rate also needs a transition the other way."
    )
    return ComputationError("E301", message, hint)


def explosion(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError:
    rates = model.rates(t, x[: len(model.compartments)], p)
    fastest = int(np.argmax(rates))
    message = f"the model explodes: '{model.transitions[fastest]}' has rate {rates[fastest]:.3g} {_where(model, t, x)}"
    return ComputationError("E303", message, "Check that rate, limit the growth, or stop earlier with --until.")


def bad_event(model: Model, event: Event, t: float, states: np.ndarray, amounts: np.ndarray) -> ComputationError | None:
    """The error for an amount that is out of range in any run (row), if one is."""
    moves = event.moves
    for run, action in np.argwhere(~((amounts >= 0) & (amounts <= (1 if moves else 1e300))))[:1]:
        name, amount = model.compartments[event.cells[action]], amounts[run, action]
        deed = f"move the fraction {amount:.6g} of {name}" if moves else f"set {name} to {amount:.6g}"
        hint = "A fraction lies from 0 to 1." if moves else "A count is zero or more. max(0, ...) bounds one."
        return ComputationError("E302", f"event {event.number + 1} would {deed} {_where(model, t, states[run])}", hint)
    return None


def stalled(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError:
    """Why a run stopped at this state. A solver halts just short of a time where a rate turns NaN."""
    for event in model.events_due(p, t):
        if error := bad_event(model, event, t, x[None], model.event_amounts(event, t, x, p)[None]):
            return error
    just_after = t + 1e-9 * max(abs(t), 1)
    error = bad_rate(model, p, t, x) or bad_rate(model, p, just_after, x) or _jumping_rate(model, p, t, x)
    return error or explosion(model, p, t, x)


@np.errstate(all="ignore")
def _jumping_rate(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError | None:
    """The error for a rate that changes as much within a hair of this state as it does a hundred times further off."""
    x = np.maximum(x[: len(model.compartments)], 0)
    if not x.sum() < _EXPLODED * max(model.scale(p), 1):
        return None
    reach = (x + 1) * np.random.default_rng(0).uniform(0.5, 1, len(x)) * np.array([[-1e-6], [1e-6], [-1e-4], [1e-4]])
    below, above, far_below, far_above = model.rates(t, np.maximum(x + reach, 0).T, p).T
    jumps = np.where(np.abs(above - below) > 0.2 * np.abs(far_above - far_below), np.abs(above - below), 0)
    if not jumps.max() > 1e-4 * np.abs(above).max():
        return None
    name = model.transitions[int(np.argmax(jumps))]
    message = f"the ODE cannot follow the rate of '{name}', which jumps {_where(model, t, x)}"
    hint = "Let it change gradually with the counts, as c * S / (S + 1) does, or simulate with --method ssa."
    return ComputationError("E305", message, hint)


def bound_passed(model: Model, transition: int, t: float, x: np.ndarray) -> ComputationError:
    message = f"the rate of '{model.transitions[transition]}' passes the bound that ssa thins by {_where(model, t, x)}"
    hint = "The runs would be wrong. This is a fault in epispec: please report it with the spec, and use --method tau."
    return ComputationError("E307", message, hint)


def negative_count(model: Model, transition: int, t: float, x: np.ndarray) -> ComputationError:
    """`x` is the state before the jump."""
    emptied = model.compartments[int(np.argmin(x[: len(model.compartments)] + model.jumps[transition]))]
    message = f"'{model.transitions[transition]}' would make {emptied} negative {_where(model, t, x)}"
    return ComputationError("E302", message, f"Its rate must be zero when there are too few in {emptied}.")
