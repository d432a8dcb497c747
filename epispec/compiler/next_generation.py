"""The formula for R0 that `show` prints."""

import operator
from collections.abc import Callable, Mapping

import numpy as np
import sympy

from epispec.compiler.derivation import MOST_OPERATIONS, Cell, Derivation, can_factor
from epispec.compiler.symbolic import Absolute, Comparison, Exponential, Expr, Less, Maximum, Minimum, Where, in_floats
from epispec.spec.types import initial_name

_MOST_INFECTED = 8
_OPERATIONS: dict[str, Callable[..., float]] = {
    **dict(zip(("<", "<=", ">"), (operator.lt, operator.le, operator.gt), strict=True)),
    **dict(zip((">=", "==", "!="), (operator.ge, operator.eq, operator.ne), strict=True)),
    "Add": lambda *terms: sum(terms),
    "Mul": lambda *factors: np.prod(factors),
    "Pow": np.power,
    "Where": lambda condition, then, otherwise: then if condition else otherwise,
    "Both": np.logical_and,
    "Either": np.logical_or,
    "Negated": np.logical_not,
    "Minimum": np.minimum,
    "Maximum": np.maximum,
    "Absolute": np.abs,
    "Floor": np.floor,
    "Remainder": np.mod,
    "Exponential": np.exp,
    **{name: getattr(np, name) for name in ("log", "sin", "cos", "tanh")},
}


def _value(expression: Expr, values: Mapping[str, float]) -> float:
    """Raises KeyError if it rests on something that has no value here."""
    if expression.is_Atom:
        return values[expression.name] if expression.is_Symbol else float(expression) if expression.is_real else np.nan
    name = expression.sign if isinstance(expression, Comparison) else expression.func.__name__
    with np.errstate(all="ignore"):
        return float(_OPERATIONS[name](*(_value(part, values) for part in expression.args)))


def _on_its_branch(expression: Expr, densities: set[Expr], values: Mapping[str, float]) -> Expr:
    """With every choice that rests on the densities made as it is at these values."""
    if densities.isdisjoint(expression.free_symbols) or expression.is_Atom:
        return expression
    parts, choice = expression.args, None
    if isinstance(expression, Where):
        choice = parts
    elif isinstance(expression, Minimum | Maximum):
        choice = (Less(*parts), *(parts if isinstance(expression, Minimum) else parts[::-1]))
    elif isinstance(expression, Absolute):
        choice = (Less(parts[0], 0), -parts[0], parts[0])
    if choice and not densities.isdisjoint(choice[0].free_symbols):
        return _on_its_branch(choice[1] if _value(choice[0], values) else choice[2], densities, values)
    return expression.func(*(_on_its_branch(part, densities, values) for part in parts))


def _at_start(expression: Expr, starts: Mapping[Expr, Expr]) -> Expr:
    """With each latent quantity's start in its place. So exp(x) may become exp(0) or exp(log(a)), which are undone."""
    if starts.keys().isdisjoint(expression.free_symbols):
        return expression
    if expression.is_Symbol:
        return _at_start(starts[expression], starts)
    parts = [_at_start(part, starts) for part in expression.args]
    if not isinstance(expression, Exponential):
        return in_floats(expression.func(*parts))
    logs = [term for term in sympy.Add.make_args(parts[0]) if isinstance(term, sympy.log)]
    rest = parts[0] - sympy.Add(*logs)
    return sympy.Mul(*(term.args[0] for term in logs), 1 if rest.is_zero else Exponential(rest))


def next_generation_formula(
    found: Derivation,
    infected: list[str],
    shares: Mapping[str, float],
    traces: Mapping[str, float],
    values: Mapping[str, float],
) -> Expr | None:
    """R0 at the densities `shares`, if infections enter by one compartment and the formula is short.

    Rates take the branches that they have at the densities `traces`, with `values` for all other names.
    Latent quantities are at the mean of their start.
    """
    if len(infected) > _MOST_INFECTED or not found.jacobian:
        return None
    at_rest = {
        found.densities[name]: sympy.nsimplify(share, rational=True, tolerance=1e-12) for name, share in shares.items()
    }
    values = {**values, **{found.densities[name].name: trace for name, trace in traces.items()}}
    starts = {
        sympy.Symbol(name): own.start for own in found.latent for name in (own.cell.name, initial_name(own.cell.name))
    }
    new, other = sympy.zeros(len(infected)), sympy.zeros(len(infected))
    for rate in found.rates:
        jump = sympy.Matrix([rate.jump.get(Cell(name, ()), 0) for name in infected])
        if jump.is_zero_matrix:
            continue
        try:
            density = _at_start(_on_its_branch(rate.density, set(found.variables.values()), values), starts)
        except KeyError:
            return None
        slopes = sympy.Matrix([[density.diff(found.densities[name]).subs(at_rest) for name in infected]])
        new, other = (new + jump * slopes, other) if sum(jump) > 0 else (new, other - jump * slopes)
    if (
        sum(not new.row(row).is_zero_matrix for row in range(len(infected))) != 1
        or sum(map(sympy.count_ops, [*new, *other])) > MOST_OPERATIONS
        or not all(map(can_factor, [*new, *other]))
    ):
        return None
    if (determinant := other.det(method="berkowitz")) == 0:
        return None
    formula = sympy.factor((new * other.adjugate(method="berkowitz")).trace() / determinant)
    return (
        formula if sympy.count_ops(formula) <= MOST_OPERATIONS / 2 and not formula.has(sympy.nan, sympy.zoo) else None
    )
