"""The table of stochastic simulators. A new one is a file with a `prepare` function, and a row here."""

from dataclasses import dataclass

import numpy as np

from epispec.data.network import Network
from epispec.dynamics.jumps import Counters
from epispec.dynamics.routes import usual_state, values_at
from epispec.errors import InputError, log
from epispec.jit.frames import Frame
from epispec.model import Model
from epispec.simulators import binomial, diffusion, ssa, tau
from epispec.simulators.batches import LARGEST_COUNT
from epispec.simulators.engine import Engine, Method, Setting
from epispec.simulators.ode import PathEngine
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
    name: str,
    model: Model,
    end: float,
    dt: float | None,
    counters: Counters = (),
    logs: bool = False,
    network: Network | None = None,
    rounds: bool = False,
) -> Setting:
    """Checks that the simulator suits the model, and chooses its step."""
    if network is not None:
        if name != "ssa":
            raise InputError("E210", f"{name} does not run on a network", "Use ssa.")
        return Setting(model, counters, log=logs, network=network, initial=_counts_on(model, network))
    if name == "ode":
        return Setting(model, counters, grain="smooth")
    simulator, noise = STOCHASTIC[name], model.about["noise"]
    if simulator.grain == "whole":
        if not (rounds and model.about["initial_uses"]):  # an estimate of an initial count is seldom whole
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


def engine_for(name: str, setting: Setting, runs: int, span: tuple[float, float]) -> Engine:
    if name == "ode":
        return PathEngine(lambda *_: (None, Frame()), setting, runs, span)
    return Engine(STOCHASTIC[name].prepare, setting, runs, span)


def _counts_on(model: Model, network: Network) -> np.ndarray:
    """From the nodes' states; else the spec's counts at N nodes, with the largest compartment making up the rest."""
    if network.states is not None:
        return np.bincount(network.states, minlength=len(model.compartments)).astype(float)
    counts, usual = (
        np.round(model.initial_counts(values_at(model, model.theta[None], len(network))[:, 0])),
        usual_state(model),
    )
    rest = len(network) - (counts.sum() - counts[usual])
    if rest < 0 or counts.min() < 0:
        message = f"the initial counts do not fit on {len(network)} nodes"
        raise InputError("E211", message, "Lower them, or give the nodes a column 'state'.")
    if rest != counts[usual]:
        log.warning(
            f"{model.compartments[usual]} starts at {rest:g}, not {counts[usual]:g}, to fill the {len(network)} nodes"
        )
    counts[usual] = rest
    return counts


def _check_whole_counts(name: str, model: Model) -> None:
    counts = model.initial_counts(model.values())
    wrong = (np.abs(counts - np.round(counts)) > 1e-9 + 1e-14 * counts) | (counts >= LARGEST_COUNT)
    if wrong.any():
        at = int(np.argmax(wrong))
        message = f"{name} counts individuals, but {model.compartments[at]} starts at {counts[at]:.12g}"
        raise InputError("E211", message, "Give whole numbers below 9e15, or use --method ode or diffusion.")
