"""Derivatives of formulas that stay in indexed form, such as that of sum(C[a,b]*i[b] for b in age) by i[j]."""

from collections.abc import Iterator

import sympy

from epispec.compiler.derivation import Cell, Expander
from epispec.compiler.symbolic import Expr, Total, partial_derivatives

_delta = sympy.Function("kronecker")  # 1 where its two indices agree, else 0


def indexed_derivative(expander: Expander, expression: Expr, by: Cell) -> Expr:
    """The labels of `by` must be index variables that the expression does not use."""
    return sympy.Add(
        *(
            sympy.Mul(factor, *(_delta(*map(sympy.Symbol, pair)) for pair in equal.items()))
            for equal, factor in _terms(expander, expression, by)
        )
    )


def _terms(expander: Expander, expression: Expr, by: Cell) -> Iterator[tuple[dict[str, str], Expr]]:
    """Each term is a factor, and what each index of `by` must equal for it to count."""
    totals = {sympy.Dummy(): total for total in sorted(expression.atoms(Total), key=str)}
    outer = expression.xreplace({total: stand_in for stand_in, total in totals.items()})
    cells = [
        s for s in sorted(outer.free_symbols & expander.cells.keys(), key=str) if expander.cells[s].name == by.name
    ]
    for symbol, partial in partial_derivatives(outer, [*cells, *totals]).items():
        slope = partial.xreplace(totals)
        if symbol in totals:
            yield from ((equal, slope * inner) for equal, inner in _through_sum(expander, totals[symbol], by))
        else:
            yield dict(zip(by.labels, expander.cells[symbol].labels, strict=True)), slope


def _through_sum(expander: Expander, total: Expr, by: Cell) -> Iterator[tuple[dict[str, str], Expr]]:
    """Where an index of `by` must equal the summed one, a single term of the sum is left."""
    body, variable, stratum = total.args
    summed = variable.name.strip()
    for equal, factor in _terms(expander, body, by):
        picked = next((index for index, label in equal.items() if label == summed), None)
        if picked is None:
            yield equal, Total(factor, variable, stratum)
            continue
        renamed = {}
        for symbol in factor.free_symbols & expander.cells.keys():
            name, labels = expander.cells[symbol]
            renamed[symbol] = expander.symbol(Cell(name, tuple(picked if own == summed else own for own in labels)))
        others = {index: picked if label == summed else label for index, label in equal.items() if index != picked}
        yield others, factor.xreplace(renamed)
