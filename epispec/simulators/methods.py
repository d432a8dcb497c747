"""The table of stochastic simulators. A new one is a file with a `prepare` function, and a row here."""

from dataclasses import dataclass

import numpy as np

from epispec.errors import InputError
from epispec.model import Model
from epispec.simulators import ssa
from epispec.simulators.engine import Method, Setting

DETERMINISTIC = ("ode", "lna")
_LARGEST_COUNT = 2.0**53


@dataclass(frozen=True)
class Simulator:
    prepare: Method
    whole: bool  # whether it counts individuals


STOCHASTIC = {"ssa": Simulator(ssa.prepare, whole=True)}
NAMES = (*STOCHASTIC, *DETERMINISTIC)


def check_suits(name: str, setting: Setting) -> None:
    if setting.model.about["smooth_in_time"]:
        raise InputError("E210", f"{name} is not exact for rates that vary with t", "Use --method ode or lna.")
    if STOCHASTIC[name].whole:
        _check_whole_counts(name, setting.model)


def _check_whole_counts(name: str, model: Model) -> None:
    counts = model.initial_counts(model.values())
    wrong = (np.abs(counts - np.round(counts)) > 1e-9 + 1e-14 * counts) | (counts >= _LARGEST_COUNT)
    if wrong.any():
        at = int(np.argmax(wrong))
        message = f"{name} counts individuals, but {model.compartments[at]} starts at {counts[at]:.12g}"
        raise InputError("E211", message, "Give whole numbers below 9e15, or use --method ode.")
