"""The built-in functions, and the value of formulas that hold only numbers."""

import math
import operator
from collections.abc import Callable

from epispec.errors import InputError, Place
from epispec.spec.formula import Call, Formula, Number, Sum

_MANY = 1_000

# name: (fewest arguments, most arguments, its value on floats)
FUNCTIONS: dict[str, tuple[int, int, Callable[..., float]]] = {
    "exp": (1, 1, math.exp),
    "log": (1, 1, math.log),
    "sqrt": (1, 1, math.sqrt),
    "sin": (1, 1, math.sin),
    "cos": (1, 1, math.cos),
    "tanh": (1, 1, math.tanh),
    "abs": (1, 1, abs),
    "floor": (1, 1, math.floor),
    "mod": (2, 2, operator.mod),
    "min": (2, _MANY, min),
    "max": (2, _MANY, max),
}

_OPERATORS: dict[str, Callable[..., float]] = {
    "+": lambda *terms: sum(terms),
    "*": lambda *factors: math.prod(factors),
    "neg": operator.neg,
    "inv": lambda divisor: 1 / divisor,
    "**": math.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": lambda *conditions: all(conditions),
    "or": lambda *conditions: any(conditions),
    "not": operator.not_,
    "if": lambda condition, then, otherwise: then if condition else otherwise,
    "pi": lambda: math.pi,
}


def literal_value(formula: Formula, locate: Callable[[int], Place]) -> float | None:
    """The value of a resolved formula without names, else None. Any part that is not finite is refused."""
    if isinstance(formula, Number):
        value = formula.value
    elif isinstance(formula, Call):
        arguments = [literal_value(argument, locate) for argument in formula.arguments]
        if None in arguments:
            return None
        value = applied(formula, arguments)
    else:
        if isinstance(formula, Sum):
            literal_value(formula.body, locate)
        return None
    if not math.isfinite(value):
        hint = "Look for a division by zero, the log or root of a negative number, or a huge power."
        raise InputError("E111", "this part of the formula has no finite value", hint, locate(formula.at))
    return value


def applied(call: Call, arguments: list) -> float:
    """NaN where it has no value."""
    try:
        return _apply(call, arguments)
    except (ArithmeticError, ValueError):
        return math.nan


def _apply(call: Call, arguments: list) -> float:
    if call.function == "*":  # divide as written: 1/49*49 is not 1 in floats, but 49/49 is
        value = 1.0
        for node, factor in zip(call.arguments, arguments, strict=True):
            divisor = node.arguments[0] if isinstance(node, Call) and node.function == "inv" else None
            value = value / divisor.value if isinstance(divisor, Number) else value * factor
        return value
    return float((_OPERATORS.get(call.function) or FUNCTIONS[call.function][2])(*arguments))
