"""Finds the rates that divide by zero at the start, or once the compartments in a divisor have emptied."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from epispec.sbml.algebra import inner, is_call
from epispec.sbml.evaluation import Evaluator
from epispec.spec.formula import Call, Formula, Number, names_in, walk

Cells = frozenset[str]


@dataclass(frozen=True)
class Flow:
    steps: Mapping[str, int]
    rate: Formula
    source: str | None


@dataclass(frozen=True)
class Undefined:
    at_start: bool
    with_empty_source: bool  # then a spec takes the rate as 0
    otherwise: bool  # then a spec fails too


def undefined_rates(
    flows: Mapping[str, Flow],
    rules: Mapping[str, Formula],
    given: Mapping[str, float],
    counts: Mapping[str, float],
    starts: Mapping[str, float],
    set_by_events: Iterable[str],
) -> dict[str, Undefined]:
    """By the keys of `flows`. Each rule comes after those that it uses. Latent quantities stay at `starts`."""
    divisors = _Divisors(rules, [*counts, *starts])
    dividing = {label: own for label, flow in flows.items() if (own := divisors.of(flow.rate))}
    if not dividing:
        return {}
    exits: dict[str, list[set[str]]] = {id: [] for id in counts}  # for each way out of a cell, the cells that gain
    for flow in flows.values():
        for id in (id for id, step in flow.steps.items() if step < 0):
            exits[id].append({other for other, step in flow.steps.items() if step > 0})
    for id in set_by_events:
        exits[id].append(set())
    in_divisors = {cells.difference(starts) for own in dividing.values() for cells in own} - {Cells()}
    empty = [cells for cells in in_divisors if _can_empty(cells, counts, exits)]
    # The first state is the initial one. In each other, one divisor's cells are empty and no other is.
    x = {id: np.array([count, *((count + 1) * (id not in cells) for cells in empty)]) for id, count in counts.items()}
    rates = Evaluator((flows[label].rate for label in dividing), rules)(
        np.zeros(1 + len(empty)), {**given, **starts, **x}
    )
    found = {}
    for label, rate in zip(dividing, rates, strict=True):
        if (fails := ~np.isfinite(rate)).any():
            excused = np.isnan(rate) & (x[source] == 0 if (source := flows[label].source) else False)
            found[label] = Undefined(bool(fails[0]), bool(excused.any()), bool((fails & ~excused).any()))
    return found


class _Divisors:
    def __init__(self, rules: Mapping[str, Formula], cells: Iterable[str]) -> None:
        self._cells = {id: Cells([id]) for id in cells}
        self._divisors: dict[str, set[Cells]] = {}
        for id, formula in rules.items():
            self._cells[id], self._divisors[id] = self._cells_in(formula), self.of(formula)

    def of(self, formula: Formula) -> set[Cells]:
        """The cells in each divisor that has any."""
        own = {self._cells_in(divisor) for divisor in _written_divisors(formula)} - {Cells()}
        return own.union(*(self._divisors.get(name, ()) for name in names_in(formula)))

    def _cells_in(self, formula: Formula) -> Cells:
        return Cells().union(*(self._cells.get(name, ()) for name in names_in(formula)))


def _written_divisors(formula: Formula) -> Iterator[Formula]:
    for part in walk(formula):
        if is_call(part, "inv") or is_call(part, "log"):
            yield inner(part)
        elif isinstance(part, Call) and part.function == "**":
            base, exponent = part.arguments
            yield from () if isinstance(exponent, Number) and exponent.value >= 0 else [base]


def _can_empty(cells: Cells, counts: Mapping[str, float], exits: Mapping[str, list[set[str]]]) -> bool:
    """Whether all who start in these cells have a way out of them."""
    trapped = set(cells)
    while freed := {id for id in trapped if any(trapped.isdisjoint(gains) for gains in exits[id])}:
        trapped -= freed
    return not any(counts[id] for id in trapped)
