"""A compiler for stochastic epidemic models. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epispec.errors import ComputationError, EpispecError, InputError
from epispec.version import __version__

if TYPE_CHECKING:
    from epispec.authoring import check, compile, examples, new, show
    from epispec.inference.design import design
    from epispec.inference.evaluation import loglik, read_data
    from epispec.inference.fitting import fit
    from epispec.inference.forecast import forecast
    from epispec.inference.sampling import sample
    from epispec.inference.study import study
    from epispec.loading import load
    from epispec.sbml.commands import export_sbml, import_sbml
    from epispec.simulators.simulate import simulate

__all__ = [
    "ComputationError",
    "EpispecError",
    "InputError",
    "__version__",
    "check",
    "compile",
    "design",
    "examples",
    "export_sbml",
    "fit",
    "forecast",
    "import_sbml",
    "load",
    "loglik",
    "new",
    "read_data",
    "sample",
    "show",
    "simulate",
    "study",
]

# Loaded on first use, so that importing the package costs nothing.
_HOMES = {
    **dict.fromkeys(("check", "compile", "examples", "new", "show"), "authoring"),
    "fit": "inference.fitting",
    "design": "inference.design",
    "study": "inference.study",
    **dict.fromkeys(("loglik", "read_data"), "inference.evaluation"),
    "sample": "inference.sampling",
    "forecast": "inference.forecast",
    "load": "loading",
    **dict.fromkeys(("export_sbml", "import_sbml"), "sbml.commands"),
    "simulate": "simulators.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epispec' has no attribute '{name}'")
    return getattr(import_module(f"epispec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
