"""From formulas without indices, whose names are SBML ids, to libsbml's trees of MathML."""

from typing import Any

import libsbml

from epispec.sbml.algebra import CLOCK, ONE, ZERO, call, difference, inner, is_call, product, ratio, total
from epispec.spec.formula import Call, Formula, Name, Number

_TIME = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
_RELATIONS = {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}
_LOGIC = ("and", "or", "not")
_RENAMED = {"neg": "minus", "**": "power", "log": "ln", "sqrt": "root"}


def value_math(formula: Formula) -> Any:
    return _tree(_value(formula))


def condition_math(formula: Formula) -> Any:
    return _tree(_condition(formula))


def _tree(content: str) -> Any:
    return libsbml.readMathMLFromString(f'<math xmlns="http://www.w3.org/1998/Math/MathML">{content}</math>')


def _apply(operator: str, *operands: str) -> str:
    return f"<apply><{operator}/>{''.join(operands)}</apply>"


def _condition(formula: Formula) -> str:
    """A spec lets numbers and conditions stand for each other, and many readers of SBML do not."""
    if isinstance(formula, Call) and formula.function in _RELATIONS:
        return _apply(_RELATIONS[formula.function], *map(_value, formula.arguments))
    if isinstance(formula, Call) and formula.function in _LOGIC:
        return _apply(formula.function, *map(_condition, formula.arguments))
    return _condition(call("!=", formula, ZERO))


def _value(formula: Formula) -> str:
    if isinstance(formula, Number):
        return f"<cn>{float(formula.value)!r}</cn>"
    if isinstance(formula, Name):
        return f"<ci>{formula.name}</ci>"
    assert isinstance(formula, Call)
    function, parts = formula.function, formula.arguments
    if not parts:
        return _TIME if formula == CLOCK else f"<{function}/>"
    if function in _RELATIONS or function in _LOGIC:
        return _value(call("if", formula, ONE, ZERO))
    if function == "if":
        piece = f"<piece>{_value(parts[1])}{_condition(parts[0])}</piece>"
        return f"<piecewise>{piece}<otherwise>{_value(parts[2])}</otherwise></piecewise>"
    if function == "mod":  # MathML's rem has the sign of the dividend, and mod that of the divisor
        return _value(difference(parts[0], product(parts[1], call("floor", ratio(*parts)))))
    if function == "inv":
        return _apply("divide", _value(ONE), _value(parts[0]))
    if function in ("+", "*"):
        return _chain(function, parts)
    return _apply(_RENAMED.get(function, function), *map(_value, parts))


def _chain(function: str, parts: tuple[Formula, ...]) -> str:
    operator, inverse, opposite = ("plus", "neg", "minus") if function == "+" else ("times", "inv", "divide")
    inverted = [inner(part) for part in parts if is_call(part, inverse)]
    if not inverted:
        return _apply(operator, *map(_value, parts))
    join = total if function == "+" else product
    direct = [part for part in parts if not is_call(part, inverse)]
    return _apply(opposite, _value(join(*direct)), _value(join(*inverted)))
