"""The table of simulators. A new one is a file in this folder, and a row here."""

from typing import TYPE_CHECKING

from epispec.support.registry import Registry

if TYPE_CHECKING:
    from epispec.simulators.base import Simulator

STOCHASTIC = {
    "ssa": "ssa.Ssa",
    "tau": "tau.TauLeaping",
    "binomial": "binomial.Binomial",
    "diffusion": "diffusion.Diffusion",
    "sde": "diffusion.Sde",
}
WITH_RUNS = STOCHASTIC | {"ode": "ode.Ode"}
SIMULATORS: "Registry[Simulator]" = Registry(__package__, WITH_RUNS | {"lna": "ode.Lna"})
