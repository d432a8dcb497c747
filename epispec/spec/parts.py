"""A spec's parts in a form that leaves out how they were written, so that two specs can be compared."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

from epispec.distributions.observations import Distribution
from epispec.spec.formula import Call, Formula, Name, Number, Sum
from epispec.spec.types import Action, Bindings, Entry, Spec, initial_name

Tree = tuple[Any, ...]

# All other fields count, so that a new one does until it is listed here.
_NO_MEANING = {"place", "rate_place", "description", "prior", "file", "lines", "tallies"}
_IN_ANY_ORDER = ("+", "*", "and", "or")


def first_difference(one: Spec, other: Spec) -> str | None:
    """A phrase for a part in which they differ. Parameters' values and priors are no parts."""
    first, second = _parts(one), _parts(other)
    for ours, theirs in zip(first, second, strict=True):
        for phrase in ours | theirs:
            if ours.get(phrase) != theirs.get(phrase):
                return phrase
    return None


def _parts(spec: Spec) -> list[dict[str, list[Any]]]:
    """What users write comes before what the reader derives from it, so that a difference is named at its source."""
    plain, defined = _Plain(spec).of, {own.name: own for own in spec.definitions}
    states = [own for own in (*spec.compartments, *spec.latent) if not own.of_delay]
    written = [own for own in spec.transitions if not own.of_delay]

    def named(kind: str, entries: Iterable[Entry]) -> Iterator[tuple[str, Any]]:
        return ((f"the {kind} {own.family}", plain(own)) for own in entries if " " not in own.family)

    sections: list[Iterable[tuple[str, Any]]] = [
        [("the unit of time", spec.time_unit), ("the start", (spec.start, spec.start_date))],
        ((f"the labels of {name}", labels) for name, labels in spec.strata.items() if " " not in name),
        named("compartment", spec.compartments),
        named("observation", spec.observations),
        named("parameter", (replace(own, values=()) for own in spec.parameters)),
        named("constant", spec.constants),
        named("input", spec.inputs),
        named("latent quantity", spec.latent),
        ((f"the transition {own.family}", plain(replace(own, rate=Number(0.0), changes=()))) for own in written),
        ((f"the rate of {own.family}", (own.name, plain(own.rate, _bound(own.indices)))) for own in written),
        named("transition", spec.transitions),
        named("definition of", (own for own in spec.definitions if not own.implicit)),
        ((f"the initial value of {own.family}", plain(defined[initial_name(own.name)])) for own in states),
        (
            (f"the initial value of {own.name.removesuffix(' at first')}", plain(own))
            for own in spec.constants
            if own.name.endswith(" at first")
        ),
        [("the population", (spec.scale, plain(defined.get(spec.scale))))],
        (
            (f"event {number}", plain(replace(own, actions=_in_order(own.actions))))
            for number, own in enumerate(spec.events, 1)
        ),
        ((f"the noise on {own.on.name}", plain(own, _bound(own.intensity.indices))) for own in spec.noise),
        [("the list 'infected'", sorted(spec.infected)), ("the list 'settings'", sorted(spec.settings))],
        [("the list 'outputs'", (sorted(spec.outputs), spec.shows_rt))],
        (
            (f"the value of '{own.family}'", plain(own))
            for own in (*spec.compartments, *spec.transitions, *spec.constants, *spec.definitions)
            if own.of_delay or " " in own.name or getattr(own, "implicit", False)
        ),
    ]
    return [*map(_grouped, sections)]


def _grouped(pairs: Iterable[tuple[str, Any]]) -> dict[str, list[Any]]:
    groups: dict[str, list[Any]] = {}
    for phrase, value in pairs:
        groups.setdefault(phrase, []).append(value)
    return {phrase: sorted(own, key=repr) if len(own) > 1 else own for phrase, own in groups.items()}


def _in_order(actions: Sequence[Action]) -> tuple[Action, ...]:
    """Two that may set the same cell keep their order, since the later one wins."""
    spread = {own.cell.name for own in actions if own.indices}
    return tuple(sorted(actions, key=lambda own: (own.cell.name, () if own.cell.name in spread else own.cell.indices)))


def _bound(indices: Bindings) -> dict[str, str]:
    """Index variables go by the order in which they are bound."""
    return {variable: f"#{number}" for number, (variable, _) in enumerate(indices)}


class _Plain:
    def __init__(self, spec: Spec) -> None:
        self.inputs = [own.name for own in spec.inputs]
        self.tallies = {tally.name: tally for own in spec.observations for tally in own.tallies}

    def of(self, value: Any, bound: Mapping[str, str] | None = None) -> Any:
        if isinstance(value, Number | Name | Call | Sum):
            return self._formula(value, bound or {})
        if isinstance(value, Distribution):
            return value.name
        if isinstance(value, tuple) and value and not isinstance(value[0], float):
            return tuple(self.of(item, bound) for item in value)
        if not is_dataclass(value):
            return value
        if isinstance(value, Entry | Action):
            bound = _bound(value.indices)
        found = {
            own.name: self.of(getattr(value, own.name), bound) for own in fields(value) if own.name not in _NO_MEANING
        }
        if "indices" in found:
            found["indices"] = [stratum for _, stratum in found["indices"]]
        if "changes" in found:
            found["changes"] = sorted(found["changes"], key=repr)
        return found

    def _formula(self, formula: Formula, bound: Mapping[str, str]) -> Tree:
        if isinstance(formula, Number):
            return "number", formula.value
        if isinstance(formula, Sum):
            inner = {**bound, formula.variable: f"#{max((int(own[1:]) for own in bound.values()), default=-1) + 1}"}
            return "sum", formula.stratum, self._formula(formula.body, inner)
        if isinstance(formula, Name):
            if tally := self.tallies.get(formula.name):  # their names are numbered in the order of the observations
                return "tally", tally.resets, self._formula(tally.transition, bound)
            return "name", formula.name, *(bound[own] if isinstance(own, str) else own for own in formula.indices)
        parts = [self._formula(part, bound) for part in formula.arguments]
        if formula.function == "input":
            parts[1] = ("name", self.inputs[int(parts[1][1])])
        return _without_brackets(formula.function, parts)


def _without_brackets(function: str, parts: list[Tree]) -> Tree:
    if function == "neg":
        return parts[0][1] if parts[0][0] == "neg" else ("neg", parts[0])
    if function == "*" and (signs := sum(part[0] == "neg" for part in parts)):
        product = _without_brackets("*", [part[1] if part[0] == "neg" else part for part in parts])
        return ("neg", product) if signs % 2 else product
    if function in _IN_ANY_ORDER:
        parts = sorted((own for part in parts for own in (part[1:] if part[0] == function else [part])), key=repr)
    return function, *parts
