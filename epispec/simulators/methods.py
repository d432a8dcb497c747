"""The table of stochastic simulators. A new one is a file with a `prepare` function, and a row here."""

from dataclasses import dataclass

import numpy as np

from epispec.dynamics.jumps import Counters
from epispec.errors import InputError, log
from epispec.model import Model
from epispec.numerics.batches import LARGEST_COUNT
from epispec.simulators import binomial, diffusion, ssa, tau
from epispec.simulators.engine import Method, Setting
from epispec.simulators.step_size import chosen_step

DETERMINISTIC = ("ode", "lna")


@dataclass(frozen=True)
class Simulator:
    prepare: Method
    grain: str  # "whole" counts individuals; "gaussian" has their noise without them; "smooth" has neither
    steps: str  # "none", "adaptive" or "fixed"


STOCHASTIC = {
    "ssa": Simulator(ssa.prepare, "whole", "none"),
    "tau": Simulator(tau.prepare, "whole", "adaptive"),
    "binomial": Simulator(binomial.prepare, "whole", "fixed"),
    "diffusion": Simulator(diffusion.prepare, "gaussian", "fixed"),
    "sde": Simulator(diffusion.prepare_sde, "smooth", "fixed"),
}
NAMES = (*STOCHASTIC, *DETERMINISTIC)


def setting_for(
    name: str, model: Model, end: float, dt: float | None, counters: Counters = (), logs: bool = False
) -> Setting:
    """Checks that the simulator suits the model, and chooses its step."""
    simulator, noise = STOCHASTIC[name], model.about["noise"]
    if simulator.grain == "whole":
        _check_whole_counts(name, model)
        if any(model.values()[intensity] for _, intensity in noise):
            log.warning(f"{name} leaves out the spec's environmental noise; sde and diffusion include it")
    if simulator.grain == "smooth" and not noise:
        hint = "Add 'noise: {beta: sigma}' to the spec, or use diffusion for demographic noise."
        raise InputError("E210", f"{name} simulates environmental noise, and the spec has none", hint)
    if dt is not None and simulator.steps == "none":
        log.warning(f"{name} takes no steps, so dt is not used")
    step = chosen_step(model, name, dt, end) if simulator.steps == "fixed" else dt
    seeks_pulses = simulator.steps == "adaptive" or (simulator.steps == "fixed" and dt is None)
    return Setting(model, counters, step, logs, simulator.grain, seeks_pulses)


def _check_whole_counts(name: str, model: Model) -> None:
    counts = model.initial_counts(model.values())
    wrong = (np.abs(counts - np.round(counts)) > 1e-9 + 1e-14 * counts) | (counts >= LARGEST_COUNT)
    if wrong.any():
        at = int(np.argmax(wrong))
        message = f"{name} counts individuals, but {model.compartments[at]} starts at {counts[at]:.12g}"
        raise InputError("E211", message, "Give whole numbers below 9e15, or use --method ode or diffusion.")
