"""Words for a run that cannot go on: the transition, the time and the state."""

import numpy as np

from epispec.dynamics.moments import LARGEST_LATENT
from epispec.dynamics.occurrences import events_due
from epispec.errors import ComputationError
from epispec.model import Model
from epispec.model.metadata import Event

_EXPLODED = 1e3  # times the population
_FAR_FASTER = 1e6


def _where(model: Model, t: float, x: np.ndarray) -> str:
    return f"at t = {t:.6g}, with {model.state_text(x)}"


def bad_rate(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError | None:
    """The error for a rate that is negative or not a number at this state, if one is."""
    rates = model.rates(t, model.floored(x[: model.state_size]), p)
    if np.all(rates >= 0):
        return None
    worst = int(np.argmin(rates))  # NaN comes first
    if model.metadata.transitions[worst].of_delay:
        return _bad_delay(model, worst, t, x)
    value = "not a number" if np.isnan(rates[worst]) else f"negative ({rates[worst]:.6g})"
    message = f"the rate of '{model.transitions[worst]}' is {value} {_where(model, t, x)}"
    hint = (
        "A rate must be zero or more at every state and time that a run can reach. max(0, ...) bounds one; a net "
        "rate also needs a transition the other way."
    )
    return ComputationError("E301", message, hint)


def _bad_delay(model: Model, transition: int, t: float, x: np.ndarray) -> ComputationError:
    """The user knows the observation, and not its chain."""
    name = model.transitions[transition].partition(" ")[0]
    message = f"the mean delay of '{name}' is not above zero {_where(model, t, x)}"
    return ComputationError("E301", message, "It is a length of time. max(0.1, ...) bounds one.")


@np.errstate(all="ignore")
def bad_latent(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError | None:
    """The error for a latent quantity with no drift or no sd at this state or a hair further on, if there is one."""
    if not model.latent or not np.all(np.abs(x[model.latent_cells]) < LARGEST_LATENT / 10):
        return None
    states = np.repeat(model.floored(x[: model.state_size])[:, None], 2, axis=1)
    drift = np.nan_to_num(model.latent_terms(t, states[:, 0], p)[0])
    states[model.latent_cells, 1] += 1e-9 * max(abs(t), 1) * drift
    drifts, sds = model.latent_terms(t, states, p)
    for key, values, is_sound in (("sd", sds, sds >= 0), ("drift", drifts, np.isfinite(drifts))):
        for cell, probe in np.argwhere(~is_sound)[:1]:
            wrong = values[cell, probe]
            value = "not a number" if np.isnan(wrong) else "infinite" if key == "drift" else f"negative ({wrong:.6g})"
            message = f"the {key} of '{model.latent[cell]}' is {value} {_where(model, t, x)}"
            hint = "A latent quantity can take any value, also below zero. max(0, ...) keeps a root or an sd in range."
            return ComputationError("E301", message, hint)
    return None


@np.errstate(all="ignore")
def runaway(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError | None:
    """The error for a latent quantity that is about to be infinite, or that makes a rate so, if there is one."""
    if not model.latent:
        return None
    x, start = model.floored(x[: model.state_size]), model.initial_state(p)[model.latent_cells]
    values, (drift, sd) = x[model.latent_cells], model.latent_terms(t, x, p)
    is_lost = ~(np.abs(values) < LARGEST_LATENT / 10) | (1e-6 * np.abs(drift) * max(abs(t), 1) > 1 + np.abs(values))
    is_lost |= sd > LARGEST_LATENT
    # Each in turn goes back to its start, with someone in every compartment.
    calmed = np.repeat(x[:, None] + (np.arange(len(x)) < len(model.compartments))[:, None], len(start) + 1, axis=1)
    np.fill_diagonal(calmed[model.latent_cells], start)
    rates = np.abs(model.rates(t, calmed, p))
    others, own = rates[:, :-1], np.nan_to_num(rates[:, -1:], nan=0, posinf=np.inf)
    is_lost |= (np.isfinite(others) & (own > _FAR_FASTER * others) & (others > 0)).any(axis=0)
    if not is_lost.any():
        return None
    cell = int(np.argmax(is_lost))
    message = f"the latent quantity '{model.latent[cell]}' runs away: it is {values[cell]:.3g} at t = {t:.6g}"
    hint = "Check the sign of its drift, and the size of its sd. A drift such as -x / 30 pulls x back to 0."
    return ComputationError("E303", message, hint)


def bad_start(model: Model, x: np.ndarray) -> ComputationError:
    message = f"the latent quantities' start_sd gives impossible starts, as in {model.state_text(x)}"
    return ComputationError("E302", message, "Give them a smaller start_sd, or bound the counts with min and max.")


def explosion(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError:
    rates = model.rates(t, x[: model.state_size], p)
    fastest = int(np.argmax(rates))
    if model.metadata.transitions[fastest].of_delay and x[model.metadata.sources[fastest]] < 1e-6 * rates[fastest]:
        return _bad_delay(model, fastest, t, x)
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
    for event in events_due(model, p, t):
        if error := bad_event(model, event, t, x[None], model.event_amounts(event, t, x, p)[None]):
            return error
    just_after = t + 1e-9 * max(abs(t), 1)
    error = bad_latent(model, p, t, x) or bad_latent(model, p, just_after, x)
    if not np.any(model.rates(t, model.floored(x[: model.state_size]), p) < 0):
        error = error or runaway(model, p, t, x)
    error = error or bad_rate(model, p, t, x) or bad_rate(model, p, just_after, x) or _jumping_rate(model, p, t, x)
    return error or explosion(model, p, t, x)


@np.errstate(all="ignore")
def _jumping_rate(model: Model, p: np.ndarray, t: float, x: np.ndarray) -> ComputationError | None:
    """The error for a rate that changes as much within a hair of this state as it does a hundred times further off."""
    x = model.floored(x[: model.state_size])
    if not x.sum() < _EXPLODED * max(model.scale(p), 1):
        return None
    reach = (x + 1) * np.random.default_rng(0).uniform(0.5, 1, len(x)) * np.array([[-1e-6], [1e-6], [-1e-4], [1e-4]])
    below, above, far_below, far_above = model.rates(t, model.floored((x + reach).T), p).T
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
