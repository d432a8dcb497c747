"""Builds and takes apart formulas."""

from collections.abc import Iterable

from epispec.spec.formula import Call, Formula, Number

ZERO, ONE = Number(0.0), Number(1.0)
CLOCK = Call("clock", ())  # SBML's time, which starts at 0 whatever the spec's start is


def call(function: str, *arguments: Formula) -> Call:
    return Call(function, arguments)


def is_call(formula: Formula, function: str) -> bool:
    return isinstance(formula, Call) and formula.function == function


def operands(formula: Formula, function: str) -> list[Formula]:
    """The terms of a sum or the factors of a product, however it is bracketed. Anything else is its only one."""
    if isinstance(formula, Call) and formula.function == function:
        return [operand for argument in formula.arguments for operand in operands(argument, function)]
    return [formula]


def inner(formula: Formula) -> Formula:
    """The argument of a function that has only one, such as `neg` or `inv`."""
    assert isinstance(formula, Call)
    return formula.arguments[0]


def joined(function: str, parts: Iterable[Formula], if_none: Formula) -> Formula:
    flat = [operand for part in parts for operand in operands(part, function)]
    return Call(function, tuple(flat)) if len(flat) > 1 else flat[0] if flat else if_none


def total(*terms: Formula) -> Formula:
    return joined("+", (term for term in terms if term != ZERO), ZERO)


def product(*factors: Formula) -> Formula:
    return joined("*", (factor for factor in factors if factor != ONE), ONE)


def negated(formula: Formula) -> Formula:
    return Number(-formula.value + 0.0) if isinstance(formula, Number) else call("neg", formula)


def difference(left: Formula, right: Formula) -> Formula:
    return left if right == ZERO else total(left, call("neg", right))


def ratio(numerator: Formula, denominator: Formula) -> Formula:
    return Call("*", (*operands(numerator, "*"), call("inv", denominator)))
