"""The default step of the simulators that take fixed steps, and the warning about a long one."""

import math

import numpy as np

from epispec.dynamics.stops import switch_times
from epispec.errors import InputError, log
from epispec.model import Model

_DEFAULT_SHARE = 0.005  # of a compartment that leaves it in one step; stays come out half this much too long
_LARGE_SHARE = 0.05
_LATENT_SHARE = 0.15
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


def _round_step(most: float) -> float:
    power = 10.0 ** math.floor(math.log10(most))
    return max(step * power for step in (1, 2, 5) if step * power <= most * (1 + 1e-9))


def _fastest_latent_rate(model: Model) -> float:
    """At the start: how fast a latent quantity's drift and sd follow it, or the rates follow its wandering."""
    p, cells = model.values(), model.latent_cells
    x = model.initial_state(p) + (np.arange(model.state_size) < len(model.compartments))
    steps = 1e-4 * (1 + np.abs(x[cells]))
    states = np.repeat(x[:, None], len(steps) + 1, axis=1)
    states[cells, 1:] += np.diag(steps)
    with np.errstate(all="ignore"):
        (drift, sd), rates = model.latent_terms(model.start, states, p), model.rates(model.start, states, p)
        pull, swell = (np.nan_to_num((own[:, 1:] - own[:, :1]) / steps, posinf=0, neginf=0) for own in (drift, sd))
        felt = np.nan_to_num((rates[:, 1:] / rates[:, :1] - 1) / steps, posinf=0, neginf=0)
        wandering = np.nan_to_num(felt * sd[:, 0]) ** 2
    return float(max(np.abs(np.linalg.eigvals(pull)).max(), 10 * (swell**2).max(), min(wandering.max(), 100)))


def latent_step(model: Model, method: str, dt: float | None, end: float) -> float:
    """The step of their grid. The errors are of the order of its square."""
    span, fastest = end - model.start, max(fastest_rate(model, end), _fastest_latent_rate(model))
    default = _round_step(min(_LATENT_SHARE / max(fastest, 1e-300), (span or 1) / 50))
    check_steps(method, span, dt or default, is_given=dt is not None)
    log.info(f"{method} moves the latent quantities on a grid, in steps of at most {dt or default:g}; --dt sets that")
    if dt is not None and dt * fastest > 1:
        log.warning(
            f"dt = {dt:g} is too long a step for the latent quantities, so the runs are biased. Use {default:g}."
        )
    return dt or default


def chosen_step(model: Model, method: str, dt: float | None, end: float) -> float:
    span, fastest = end - model.start, fastest_rate(model, end)
    wanted = min(_DEFAULT_SHARE / max(fastest, 1e-300), (span or 1) / (1000 if model.metadata.timing.smooth else 10))
    default = _round_step(wanted)
    check_steps(method, span, dt or default, is_given=dt is not None)
    if dt is not None and dt * fastest > _LARGE_SHARE:
        log.warning(
            f"dt = {dt:g} is a large step beside the fastest rate per head, about {fastest:.3g}, so {method} is "
            f"biased against the continuous-time model. The default step is {default:g}."
        )
    return dt or default
