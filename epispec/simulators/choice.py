"""Which simulator to use: the one that the user names, or the one that suits."""

from collections.abc import Iterable

from epispec.errors import log
from epispec.model import Model
from epispec.simulators.base import Simulator
from epispec.simulators.methods import SIMULATORS, WITH_RUNS
from epispec.simulators.ode import expected_events
from epispec.support import options

_MOST_EVENTS_FOR_SSA = 3e6
_MOST_EVENTS_IN_ALL = 3e8  # where the user waits for the runs alone, and for no refits


def named_simulator(name: str | None, among: Iterable[str] = WITH_RUNS) -> Simulator | None:
    return SIMULATORS[options.one_of("simulator", name, among)] if name else None


def faithful_simulator(model: Model) -> Simulator:
    """The one that leaves out none of the model's noise, whatever that costs."""
    return SIMULATORS["diffusion" if model.metadata.noise else "ssa"]


def default_simulator(model: Model, demographic: bool, environmental: bool, end: float, runs: int) -> Simulator:
    """For runs with the kinds of noise that an estimator assumes."""
    if not (demographic or environmental):
        return SIMULATORS["ode"]
    if model.metadata.noise:
        return SIMULATORS["diffusion" if demographic else "sde"]
    if expected_events(model, end).sum() <= min(_MOST_EVENTS_FOR_SSA, _MOST_EVENTS_IN_ALL / runs):
        return SIMULATORS["ssa"]
    log.info("simulating with tau, because the runs have very many events; --simulator ssa is exact")
    return SIMULATORS["tau"]
