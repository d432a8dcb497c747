"""Evaluates formulas without indices at many states at once, in plain floating point as an SBML simulator does."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from graphlib import TopologicalSorter
from typing import Any

import numpy as np

from epispec.sbml.algebra import CLOCK
from epispec.spec.formula import Call, Formula, Name, Number, names_in
from epispec.spec.types import TIME

_OF_MANY = {
    "+": np.add,
    "*": np.multiply,
    "min": np.minimum,
    "max": np.maximum,
    "and": np.logical_and,
    "or": np.logical_or,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "floor", "mod")},
    "neg": np.negative,
    "inv": np.reciprocal,
    "**": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "not": np.logical_not,
    "if": np.where,
    "pi": lambda: np.pi,
}


class Evaluator:
    def __init__(self, formulas: Iterable[Formula], definitions: Mapping[str, Formula]) -> None:
        self._formulas = list(formulas)
        uses: dict[str, list[str]] = {}
        pending = [name for formula in self._formulas for name in names_in(formula)]
        while pending:
            if (name := pending.pop()) in definitions and name not in uses:
                uses[name] = names_in(definitions[name])
                pending += uses[name]
        self._steps = [(name, definitions[name]) for name in TopologicalSorter(uses).static_order() if name in uses]

    def __call__(self, t: np.ndarray, given: Mapping[str, Any]) -> np.ndarray:
        """As [formula, state]. Each value that is given is a number, or has an entry for each of the times."""
        values = {**given, TIME: t}
        with np.errstate(all="ignore"):
            for name, formula in self._steps:
                values[name] = _value(formula, values)
            return np.array([np.broadcast_to(_value(formula, values), t.shape) for formula in self._formulas], float)


def _value(formula: Formula, values: Mapping[str, Any]) -> Any:
    if isinstance(formula, Number):
        return formula.value
    if isinstance(formula, Name):
        return values[formula.name]
    if formula == CLOCK:
        return values[TIME]
    assert isinstance(formula, Call)
    function, parts = formula.function, [_value(part, values) for part in formula.arguments]
    return np.asarray(
        reduce(_OF_MANY[function], parts) if function in _OF_MANY else _FUNCTIONS[function](*parts), float
    )
