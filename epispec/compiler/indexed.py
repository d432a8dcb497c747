"""Derivatives of formulas that stay in indexed form, such as that of sum(C[a,b]*i[b] for b in age) by i[j]."""

import itertools
from collections.abc import Iterator

import sympy

from epispec.compiler.derivation import Cell, Derivation, Expander
from epispec.compiler.symbolic import Expr, Total, partial_derivatives

_delta = sympy.Function("kronecker")  # 1 where its two indices agree, else 0


def indexed_variables(derivation: Derivation) -> dict[str, Cell]:
    """The entries of y by their names in the spec, with index variables that no formula uses."""
    expander, spec = derivation.expander, derivation.expander.spec
    states = (*spec.compartments, *spec.latent)
    taken = {label for cell in expander.cells.values() for label in cell.labels}
    taken.update(expander.entries, map(str, derivation.densities.values()), *spec.strata.values())
    taken.update(label for own in derivation.latent for label in own.cell.labels)
    letters = (letter + "_" * round_ for round_ in itertools.count() for letter in "jkmn")
    fresh = tuple(itertools.islice((own for own in letters if own not in taken), max(len(s.indices) for s in states)))
    return {own.name: Cell(derivation.variables[own.name].name, fresh[: len(own.indices)]) for own in states}


def latent_jacobian(derivation: Derivation) -> dict[tuple[Cell, Cell], Expr]:
    """The latent quantities' rows and columns of grad b, where strata keep the derivation from having it whole."""
    if derivation.jacobian or not derivation.latent:
        return {}
    latent = {own.cell.name for own in derivation.latent}
    slopes = {
        (row, by): indexed_derivative(derivation.expander, entry, by)
        for (row, entry), (name, by) in itertools.product(
            derivation.drift.items(), indexed_variables(derivation).items()
        )
        if row.name in latent or name in latent
    }
    return {at: slope for at, slope in slopes.items() if slope != 0}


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
