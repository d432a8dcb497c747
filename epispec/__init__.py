"""A compiler for stochastic epidemic models. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING

from epispec.errors import ComputationError, EpispecError, Fault, InputError, Place
from epispec.version import __version__

# Loaded on first use, so that importing the package costs nothing.
_HOMES = {
    "Backtest": "results.backtest",
    "DataTable": "results.data_table",
    "Design": "results.design",
    "EventLog": "results.simulation",
    "Fit": "results.fit",
    "Forecast": "results.forecast",
    "HypothesisTest": "inference.uncertainty.hypotheses",
    "LogLikelihood": "results.loglik",
    "Model": "model",
    "Posterior": "results.posterior",
    "Quantity": "results.base",
    "Region": "results.region",
    "Runs": "results.simulation",
    "Scores": "results.scores",
    "Simulation": "results.simulation",
    "Study": "results.study",
    "Summary": "results.simulation",
    "backtest": "api.backtest",
    "check": "api.check",
    "compile": "api.compile",
    "design": "api.design",
    "examples": "api.examples",
    "export_sbml": "api.sbml",
    "fit": "api.fit",
    "forecast": "api.forecast",
    "import_sbml": "api.sbml",
    "load": "api.load",
    "loglik": "api.loglik",
    "new": "api.new",
    "read_data": "api.read_data",
    "sample": "api.sample",
    "score": "api.score",
    "show": "api.show",
    "simulate": "api.simulate",
    "study": "api.study",
}

if TYPE_CHECKING:
    from epispec.api.backtest import backtest
    from epispec.api.check import check
    from epispec.api.compile import compile
    from epispec.api.design import design
    from epispec.api.examples import examples
    from epispec.api.fit import fit
    from epispec.api.forecast import forecast
    from epispec.api.load import load
    from epispec.api.loglik import loglik
    from epispec.api.new import new
    from epispec.api.read_data import read_data
    from epispec.api.sample import sample
    from epispec.api.sbml import export_sbml, import_sbml
    from epispec.api.score import score
    from epispec.api.show import show
    from epispec.api.simulate import simulate
    from epispec.api.study import study
    from epispec.inference.uncertainty.hypotheses import HypothesisTest
    from epispec.model import Model
    from epispec.results.backtest import Backtest
    from epispec.results.base import Quantity
    from epispec.results.data_table import DataTable
    from epispec.results.design import Design
    from epispec.results.fit import Fit
    from epispec.results.forecast import Forecast
    from epispec.results.loglik import LogLikelihood
    from epispec.results.posterior import Posterior
    from epispec.results.region import Region
    from epispec.results.scores import Scores
    from epispec.results.simulation import EventLog, Runs, Simulation, Summary
    from epispec.results.study import Study
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'epispec' has no attribute '{name}'")
        return getattr(import_module(f"epispec.{_HOMES[name]}"), name)


__all__ = [
    "Backtest",
    "ComputationError",
    "DataTable",
    "Design",
    "EpispecError",
    "EventLog",
    "Fault",
    "Fit",
    "Forecast",
    "HypothesisTest",
    "InputError",
    "LogLikelihood",
    "Model",
    "Place",
    "Posterior",
    "Quantity",
    "Region",
    "Runs",
    "Scores",
    "Simulation",
    "Study",
    "Summary",
    "__version__",
    "backtest",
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
    "score",
    "show",
    "simulate",
    "study",
]


def __dir__() -> list[str]:
    return __all__
