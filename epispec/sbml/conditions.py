"""Shortens conditions, keeping them true to every value that a user may set."""

from epispec.sbml.algebra import ONE, ZERO, call, inner, is_call, joined, operands
from epispec.sbml.draft import Draft
from epispec.spec.formula import COMPARISONS, Call, Formula, Name, Number

MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


def simplified(draft: Draft, formula: Formula) -> Formula:
    if not isinstance(formula, Call) or not formula.arguments:
        return formula
    function, parts = formula.function, [simplified(draft, part) for part in formula.arguments]
    if function in ("and", "or"):
        return _connected(function, parts)
    if function == "if" and isinstance(parts[0], Number):
        return parts[1] if parts[0].value else parts[2]
    if function == "not" and is_call(parts[0], "not"):
        return _truth(inner(parts[0]))
    if function == "not" and isinstance(denied := parts[0], Call) and denied.function in COMPARISONS:
        return _compared(draft, OPPOSITE[denied.function], *denied.arguments)
    if all(isinstance(part, Number) for part in parts) and (value := draft.value(call(function, *parts))) is not None:
        return Number(value)
    return _compared(draft, function, *parts) if function in COMPARISONS else call(function, *parts)


def is_never_negative(draft: Draft, formula: Formula) -> bool:
    if isinstance(formula, Name):
        if formula.name in draft.definitions:
            return is_never_negative(draft, draft.definitions[formula.name])
        return formula.name in draft.bounds and draft.bounds[formula.name][0] >= 0
    if isinstance(formula, Call):
        return formula.function in ("+", "*", "inv") and all(is_never_negative(draft, a) for a in formula.arguments)
    return isinstance(formula, Number) and formula.value >= 0


def _connected(function: str, parts: list[Formula]) -> Formula:
    decisive, neutral = (ZERO, ONE) if function == "and" else (ONE, ZERO)
    flat = dict.fromkeys(_truth(operand) for part in parts for operand in operands(part, function))
    opposites = (
        call(OPPOSITE[part.function], *part.arguments)
        for part in flat
        if isinstance(part, Call) and part.function in COMPARISONS
    )
    if decisive in flat or any(opposite in flat for opposite in opposites):
        return decisive
    return joined(function, (part for part in flat if part != neutral), neutral)


def _truth(formula: Formula) -> Formula:
    if isinstance(formula, Number):
        return ONE if formula.value else ZERO
    is_condition = isinstance(formula, Call) and formula.function in (*COMPARISONS, "and", "or", "not")
    return formula if is_condition else call("!=", formula, ZERO)


def _compared(draft: Draft, operator: str, left: Formula, right: Formula) -> Formula:
    if left == right:
        return ONE if operator in ("<=", ">=", "==") else ZERO
    if isinstance(left, Number):
        operator, left, right = MIRRORED[operator], right, left
    if right == ZERO and operator in (">=", "<") and is_never_negative(draft, left):
        return ONE if operator == ">=" else ZERO
    return call(operator, left, right)
