"""Reads the spec's numbers: time, parameters, constants, initial counts and the scale N."""

import datetime
import math
from collections.abc import Iterable
from dataclasses import replace

from epispec.errors import InputError, Place, quoted
from epispec.spec.document import Node
from epispec.spec.formula import Call, Formula, Name, Number, Sum, with_names
from epispec.spec.priors import read_prior
from epispec.spec.scope import Scope
from epispec.spec.strata import read_numbers
from epispec.spec.types import Constant, Definition, Entry, Parameter, initial_name

_INFINITIES = ("inf", ".inf", "infinity", "∞")


def read_start(node: Node | None) -> tuple[float, datetime.date | None]:
    """The time of the initial counts, and the date that it stands for, if any."""
    if node is None:
        return 0.0, None
    if node.number is not None and math.isfinite(node.number):
        return node.number, None
    try:
        return 0.0, datetime.date.fromisoformat(node.text)
    except ValueError:
        message = f"{quoted(node.text)} is neither a number nor a date"
        raise InputError("E112", message, "Write a date as 2020-03-31.", node.place()) from None


def read_constant(scope: Scope, entry: Entry, node: Node) -> Constant:
    return Constant(**vars(entry), values=read_numbers(scope, entry, node))


def read_parameter(scope: Scope, entry: Entry, node: Node) -> Parameter:
    value = node.get("value") or node
    lower, upper = 0.0, math.inf
    if (bounds := node.get("bounds")) and bounds.items:
        lower, upper = _bound(scope, bounds.items[0], -math.inf), _bound(scope, bounds.items[1], math.inf)
        if not lower < upper:
            hint = "Write [lower, upper]. A known number belongs under 'constants'."
            raise InputError("E125", f"the bounds of '{entry.name}' leave it no room", hint, bounds.place())
    values = read_constant(scope, entry, value).values
    for number in values:
        if not lower <= number <= upper:
            message = f"{entry.name} = {number:g} lies outside its bounds, {lower:g} to {upper:g}"
            hint = "Change the value, or widen the bounds: {value: -1, bounds: [-inf, inf]}."
            raise InputError("E125", message, hint, value.place())
    description, prior = node.get("description"), node.get("prior")
    return Parameter(
        **vars(entry),
        values=values,
        bounds=(lower, upper),
        description=description.text if description else "",
        prior=read_prior(scope, prior, (lower, upper)) if prior else None,
        per_series=node.get("per_series") is not None and node["per_series"].plain("per_series") is True,
    )


def _bound(scope: Scope, node: Node, absent: float) -> float:
    if node.is_null:
        return absent
    if node.text.lower().lstrip("+-") in _INFINITIES:
        return -math.inf if node.text.startswith("-") else math.inf
    return scope.number(node)


def read_initial(scope: Scope, entry: Entry, node: Node) -> Definition:
    if node.is_scalar:
        formula = at_start(scope, scope.formula(node, entry.indices))
    else:
        scope.hidden.append(replace(read_constant(scope, entry, node), name=f"{entry.name} at first"))
        formula = scope.hidden[-1].cell()
    return Definition(
        name=initial_name(entry.name), place=node.place(), indices=entry.indices, formula=formula, implicit=True
    )


def at_start(scope: Scope, formula: Formula) -> Formula:
    """The formula with each compartment standing for its initial count."""

    def initial(name: Name) -> Name:
        return Name(initial_name(name.name), name.indices) if scope.kinds.get(name.name) == "compartment" else name

    return with_names(formula, initial)


def scale_name(scope: Scope, population: Node | None) -> str:
    """N itself, unless the spec uses that name for something that cannot be the scale."""
    kind = scope.kinds.get("N")
    if kind is None:
        return "N"
    is_number = kind in ("constant", "parameter") and not scope.entries["N"].indices
    return "N" if is_number and (population is None or population.text.strip() == "N") else "N'"


def total_of_initial_counts(name: str, initial: Iterable[Definition], place: Place) -> Definition:
    terms: list[Formula] = []
    all_empty = True
    for definition in initial:
        term: Formula = definition.cell()
        for variable, stratum in reversed(definition.indices):
            term = Sum(variable, stratum, term)
        terms.append(term)
        all_empty &= definition.formula == Number(0.0)
    formula = Number(1.0) if all_empty else Call("+", tuple(terms))  # a scale of zero would divide by zero
    return Definition(name=name, place=place, formula=formula, implicit=True)
