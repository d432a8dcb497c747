"""Formulas as SymPy expressions.

Conditions and kinks are opaque functions with stated derivatives. SymPy's own Piecewise, Min and
relations rewrite their arguments, which is slow and would move the thresholds that users wrote.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy

from epispec.spec.formula import Call, Formula, Name, Number, Sum

Expr = Any  # SymPy ships no usable annotations

_LARGEST_EXACT = 10**15
_LARGEST_EXACT_POWER = 64


class Condition(sympy.Function):
    """True or false, and so flat wherever it is differentiable."""

    sign = ""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sympy.S.Zero


class Comparison(Condition):
    pass


COMPARISONS = {
    sign: type(name, (Comparison,), {"sign": sign})
    for sign, name in {"<": "Lt", "<=": "Le", ">": "Gt", ">=": "Ge", "==": "Equal", "!=": "Unequal"}.items()
}
Less = COMPARISONS["<"]


class Both(Condition):
    sign = "and"


class Either(Condition):
    sign = "or"


class Negated(Condition):
    sign = "not"


def _just_above_zero(condition: Expr, symbol: Expr) -> Expr:
    """For a comparison of `symbol` with zero, the one that holds at zero as this does just above it."""
    if isinstance(condition, Comparison) and condition.args in ((symbol, 0), (0, symbol)):
        holds = condition.sign in ((">", ">=", "!=") if condition.args[0] == symbol else ("<", "<=", "!="))
        if condition.sign in ("==", "!="):
            return COMPARISONS["==" if holds else "!="](symbol, symbol)
        return COMPARISONS[">=" if holds else "<"](symbol, 0)
    if isinstance(condition, Both | Either | Negated):
        return condition.func(*(_just_above_zero(part, symbol) for part in condition.args))
    return condition


class Where(sympy.Function):
    @classmethod
    def eval(cls, condition: Expr, then: Expr, otherwise: Expr) -> Expr:
        return then if then == otherwise else None

    def _eval_derivative(self, symbol: Expr) -> Expr:
        condition, then, otherwise = self.args
        condition = _just_above_zero(condition, symbol)
        return Where(condition, then.diff(symbol), otherwise.diff(symbol))


def _number_last(left: Expr, right: Expr) -> tuple[Expr, Expr]:
    """A tie then takes the slope from above: 1 for max(0, I) at I = 0, and 0 for min(0, I)."""
    return (right, left) if left.is_number else (left, right)


class Minimum(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        left, right = _number_last(*self.args)
        return Where(Less(left, right), left.diff(symbol), right.diff(symbol))


class Maximum(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        left, right = _number_last(*self.args)
        return Where(Less(left, right), right.diff(symbol), left.diff(symbol))


class Absolute(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Where(Less(self.args[0], 0), -1, 1) * self.args[0].diff(symbol)


class Floor(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        return sympy.S.Zero


class Remainder(sympy.Function):
    def _eval_derivative(self, symbol: Expr) -> Expr:
        left, right = self.args
        return left.diff(symbol) - Floor(left / right) * right.diff(symbol)


class Exponential(sympy.Function):
    """SymPy's own would work out exp(n * log(2)) exactly, however large n is."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return self * self.args[0].diff(symbol)


class Lookup(sympy.Function):
    """Lookup(t, the input's number, 1 if it is linear), and then the curve's number if it has several."""


class Total(sympy.Function):
    """Total(body, variable, stratum): a sum that stays in indexed form, for display."""

    def _eval_derivative(self, symbol: Expr) -> Expr:
        return Total(self.args[0].diff(symbol), *self.args[1:])


def _power(base: Expr, exponent: Expr) -> Expr:
    """SymPy raises numeric factors exactly, which a huge power would make last for ever."""
    if exponent.is_Rational and abs(exponent.p) > _LARGEST_EXACT_POWER:
        exponent = sympy.Float(exponent)
    if base.is_number and base.is_negative and exponent.is_number and exponent.is_real and float(exponent) % 1:
        return sympy.nan  # as in floats; SymPy would give a complex root
    return in_floats(base**exponent)


def in_floats(result: Expr) -> Expr:
    """With long fractions rounded, and overflow as in floats: SymPy's numbers can grow without bound."""
    large = [r for r in result.atoms(sympy.Rational) if max(abs(r.p), r.q) > _LARGEST_EXACT]
    large += [f for f in result.atoms(sympy.Float) if float(f) in (0, math.inf, -math.inf)]
    return result.xreplace({number: sympy.Float(float(number)) for number in large})


def _balanced(function: Callable[[Expr, Expr], Expr]) -> Callable[..., Expr]:
    """A function of two arguments applied to many, as a shallow tree."""

    def apply(*arguments: Expr) -> Expr:
        half = len(arguments) // 2
        return function(apply(*arguments[:half]), apply(*arguments[half:])) if half > 1 else reduce(function, arguments)

    return apply


_NUMERIC: dict[str, Callable[..., Expr]] = {
    "+": sympy.Add,
    "*": lambda *factors: in_floats(sympy.Mul(*factors)),
    "neg": lambda value: -value,
    "inv": lambda value: 1 / value,
    "**": _power,
    "pi": lambda: sympy.pi,
    "exp": Exponential,
    "log": sympy.log,
    "sqrt": sympy.sqrt,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tanh": sympy.tanh,
    "input": Lookup,
    "abs": Absolute,
    "floor": Floor,
    "mod": Remainder,
    "min": _balanced(Minimum),
    "max": _balanced(Maximum),
    **COMPARISONS,
}
_LOGICAL: dict[str, Callable[..., Expr]] = {"and": _balanced(Both), "or": _balanced(Either), "not": Negated}


def to_sympy(formula: Formula, leaf: Callable[[Name | Sum], Expr]) -> Expr:
    """The formula's numeric value. `leaf` says what names and sums become."""
    value = _convert(formula, leaf)
    return Where(value, 1, 0) if isinstance(value, Condition) else value


def _condition(formula: Formula, leaf: Callable[[Name | Sum], Expr]) -> Expr:
    value = _convert(formula, leaf)
    return value if isinstance(value, Condition) else COMPARISONS["!="](value, 0)


def _convert(formula: Formula, leaf: Callable[[Name | Sum], Expr]) -> Expr:
    if isinstance(formula, Number):
        is_whole = formula.value.is_integer() and abs(formula.value) <= _LARGEST_EXACT
        return sympy.Integer(int(formula.value)) if is_whole else sympy.Float(formula.value)
    if not isinstance(formula, Call):
        return leaf(formula)
    if formula.function == "if":
        condition, *branches = formula.arguments
        return Where(_condition(condition, leaf), *(to_sympy(branch, leaf) for branch in branches))
    if formula.function in _LOGICAL:
        return _LOGICAL[formula.function](*(_condition(part, leaf) for part in formula.arguments))
    return _NUMERIC[formula.function](*(to_sympy(part, leaf) for part in formula.arguments))


def singular_arguments(expression: Expr) -> list[Expr]:
    """The parts whose vanishing can give 0/0 or an infinite slope."""
    powers = (power for power in expression.atoms(sympy.Pow) if not (power.exp.is_Integer and power.exp > 0))
    return [part.args[0] for part in (*powers, *expression.atoms(sympy.log))]


def partial_derivatives(expression: Expr, symbols: list[Expr]) -> dict[Expr, Expr]:
    """The derivatives that are not zero. Long sums are taken term by term, to stay linear in their size."""
    terms: dict[Expr, list[Expr]] = {symbol: [] for symbol in symbols}
    for term in sympy.Add.make_args(expression):
        for symbol in term.free_symbols & terms.keys():
            terms[symbol].append(sympy.powsimp(term.diff(symbol), combine="exp", deep=False))
    return {symbol: total for symbol, parts in terms.items() if (total := sympy.Add(*parts)) != 0}
