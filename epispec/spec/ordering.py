"""Puts definitions in dependency order, and finds what each one rests on."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

from epispec.errors import Fault
from epispec.spec.formula import Formula, names_in
from epispec.spec.types import Definition


def in_order(definitions: Iterable[Definition], faults: list[Fault]) -> tuple[Definition, ...]:
    """Each definition after those that it uses. Those on a circle are reported and left out."""
    by_name = {definition.name: definition for definition in definitions}
    uses = {name: names_in(definition.formula) for name, definition in by_name.items()}
    while True:
        graph = {name: [used for used in uses[name] if used in by_name] for name in by_name}
        try:
            return tuple(by_name[name] for name in TopologicalSorter(graph).static_order())
        except CycleError as error:
            faults.append(_circle([by_name.pop(name) for name in reversed(error.args[1][1:])]))


def _circle(members: list[Definition]) -> Fault:
    first = min(members, key=lambda member: (member.name == "N", member.place.line))
    at = members.index(first)
    path = " -> ".join(member.name for member in [*members[at:], *members[:at], first])
    hint = "Break the circle: one of them must be a parameter or a constant."
    if any(member.implicit and member.name == "N" for member in members):
        hint = "Without 'population', N is the sum of the initial counts. Give 'population' as a number."
    return Fault("E124", f"the definitions are circular: {path}", hint, first.place)


class Roots:
    """For any formula, the names that it rests on once definitions are followed."""

    def __init__(self, ordered: Iterable[Definition]) -> None:
        self._of: dict[str, tuple[str, ...]] = {}  # sets of thousands would take seven times the memory
        for definition in ordered:
            self._of[definition.name] = tuple(self.of(definition.formula))

    @property
    def of_definitions(self) -> Mapping[str, tuple[str, ...]]:
        return self._of

    def of(self, formula: Formula) -> frozenset[str]:
        return frozenset().union(*(self._of.get(name, (name,)) for name in names_in(formula)))
