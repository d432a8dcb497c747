"""How rates scale: with the population, which decides whether N cancels, and with the parameters."""

import math

from epispec.compiler.program import Program
from epispec.compiler.symbolic import Absolute, Comparison, Expr, Maximum, Minimum, Total, Where


def degree(expression: Expr, growing: set[Expr]) -> float:
    """d such that multiplying all of `growing` by c multiplies the expression by c^d. NaN if none is evident."""
    if not expression.args:
        return float(expression in growing)
    degrees = [degree(argument, growing) for argument in expression.args]
    if expression.is_Mul or isinstance(expression, Total):
        return sum(degrees)
    if expression.is_Pow and expression.exp.is_Number:
        return degrees[0] * float(expression.exp)
    if expression.is_Add or isinstance(expression, Minimum | Maximum | Absolute):
        return _shared(expression.args, degrees)
    if isinstance(expression, Comparison):
        return 0 * _shared(expression.args, degrees)
    if isinstance(expression, Where):
        return degrees[0] + _shared(expression.args[1:], degrees[1:])
    return 0.0 if all(found == 0 for found in degrees) else math.nan


def _shared(parts: tuple[Expr, ...], degrees: list[float]) -> float:
    """Zero fits any degree."""
    distinct = {found for part, found in zip(parts, degrees, strict=True) if part != 0} or {0.0}
    return distinct.pop() if len(distinct) == 1 else math.nan


def is_separable(program: Program) -> bool:
    """Whether every rate is a function of the parameters times a function of the state and the time."""
    estimated = {parameter.name for parameter in program.spec.parameters}
    separable: set[str] = set()

    def splits(expression: Expr) -> bool:
        if program.is_fixed(expression) or estimated.isdisjoint(program.roots(expression)):
            return True
        if expression.is_Symbol:
            return program.cells[expression].name in separable
        return (expression.is_Mul or (expression.is_Pow and expression.exp.is_Number)) and all(
            map(splits, expression.args)
        )

    for statement in program.changing:
        if not statement.summed and splits(statement.expression):
            separable.add(statement.target)
    return all(splits(rate.expression) for rate in program.rates)
