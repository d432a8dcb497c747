"""A compiler for stochastic epidemic models. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epispec.errors import ComputationError, EpispecError, InputError
from epispec.version import __version__

if TYPE_CHECKING:
    from epispec.api.design import design
    from epispec.api.fit import fit
    from epispec.api.forecast import forecast
    from epispec.api.loglik import loglik, read_data
    from epispec.api.sample import sample
    from epispec.api.simulate import simulate
    from epispec.api.study import study
    from epispec.authoring import check, compile, examples, new, show
    from epispec.model.loading import load
    from epispec.sbml.commands import export_sbml, import_sbml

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
    "fit": "api.fit",
    "design": "api.design",
    "study": "api.study",
    **dict.fromkeys(("loglik", "read_data"), "api.loglik"),
    "sample": "api.sample",
    "forecast": "api.forecast",
    "load": "model.loading",
    **dict.fromkeys(("export_sbml", "import_sbml"), "sbml.commands"),
    "simulate": "api.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epispec' has no attribute '{name}'")
    return getattr(import_module(f"epispec.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
