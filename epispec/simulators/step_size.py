"""The default step of the simulators that take fixed steps, and the warning about a long one."""

import math

import numpy as np

from epispec.dynamics.stops import switch_times
from epispec.errors import InputError, log
from epispec.model import Model

_DEFAULT_SHARE = 0.005  # of a compartment that leaves it in one step; stays come out half this much too long
_LARGE_SHARE = 0.05
_MOST_DEFAULT_STEPS = 20_000_000
_MOST_STEPS = 1e11


def fastest_rate(model: Model, end: float) -> float:
    """A guess at the highest rate per head: at the start, and with the population spread evenly."""
    p = model.values()
    initial = model.initial_counts(p)
    states = np.column_stack([np.maximum(initial, 1), np.full(len(initial), max(initial.mean(), 1))])[:, :, None]
    timed = model.metadata.timing.smooth or model.metadata.timing.switches or model.metadata.timing.inputs
    switches = switch_times(model, p, model.start, end)
    times = np.append(np.linspace(model.start, end, 33 if timed else 1), switches[:: len(switches) // 200 + 1])
    with np.errstate(all="ignore"):
        rates = np.abs(model.rates(times, states, p))
        per_head = [np.tensordot(np.maximum(-model.jumps.T, 0), rates, 1) / states]
        feeding = np.abs(model.rates(times, 1.001 * states, p)) - rates  # births, which empty nothing
        per_head.append(feeding[model.jumps.min(axis=1) >= 0] / (0.001 * states.max(axis=0)))
        inflows = np.tensordot(np.maximum(model.jumps.T, 0) * (model.jumps.min(axis=1) >= 0), rates, 1)
        per_head.append(inflows / np.maximum(states, inflows * (end - model.start) / 10))
        if model.metadata.noise:
            per_head.append(
                (np.tensordot(model.jumps.T, model.noise_slopes(times, states, p), 1) / states[..., None]) ** 2
            )
    return max(float(rate[np.isfinite(rate)].max(initial=0)) for rate in per_head)


def check_steps(method: str, span: float, step: float, is_given: bool) -> None:
    if span / step > (_MOST_STEPS if is_given else _MOST_DEFAULT_STEPS):
        message = f"{method} would take {span / step:.1e} steps of {step:g} for each run"
        raise InputError("E212", message, "Give a longer --dt, stop earlier, or use the simulator tau without --dt.")


def chosen_step(model: Model, method: str, dt: float | None, end: float) -> float:
    span, fastest = end - model.start, fastest_rate(model, end)
    wanted = min(_DEFAULT_SHARE / max(fastest, 1e-300), (span or 1) / (1000 if model.metadata.timing.smooth else 10))
    power = 10.0 ** math.floor(math.log10(wanted))
    default = max(step * power for step in (1, 2, 5) if step * power <= wanted * (1 + 1e-9))
    check_steps(method, span, dt or default, is_given=dt is not None)
    if dt is not None and dt * fastest > _LARGE_SHARE:
        log.warning(
            f"dt = {dt:g} is a large step beside the fastest rate per head, about {fastest:.3g}, so {method} is "
            f"biased against the continuous-time model. The default step is {default:g}."
        )
    return dt or default
