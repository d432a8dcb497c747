"""Reporting delays. Each counted event also enters a hidden chain of stages, and the report counts those that leave."""

import itertools
import math
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import replace

from epispec.errors import InputError, listed
from epispec.spec import limits
from epispec.spec.document import Node
from epispec.spec.formula import Call, Formula, Index, Name, Number, Sum, names_in, walk
from epispec.spec.literals import applied
from epispec.spec.ordering import Roots, in_order
from epispec.spec.scope import Scope
from epispec.spec.starts import Starts
from epispec.spec.types import (
    TIME,
    Bindings,
    Definition,
    Delay,
    Entry,
    Observation,
    Range,
    Spec,
    Tally,
    Transition,
    initial_name,
)


def read_delay(scope: Scope, entry: Entry, node: Node) -> Delay:
    stages, sd, growth = node.get("stages"), node.get("sd"), node.get("past_growth")
    if bool(stages) == bool(sd):
        hint = "Write {mean: 5, sd: 3} or {mean: 5, stages: 3}."
        raise InputError("E161", "a delay needs exactly one of 'sd' and 'stages'", hint, node.place())
    mean = scope.formula(node["mean"], entry.indices)
    scope.ranges.append(Range(f"the mean delay of '{entry.name}'", "length", mean, entry.indices, node["mean"].place()))
    return Delay(
        mean=mean,
        stages=int(stages.number or 1) if stages else 0,
        sd=scope.formula(sd, entry.indices) if sd else None,
        past_growth=scope.formula(growth, entry.indices) if growth else None,
        place=(sd or node).place(),
    )


def expand_delays(scope: Scope, spec: Spec) -> Spec:
    if not any(observation.delay for observation in spec.observations):
        return spec
    chains = _Chains(scope, spec)
    observations = tuple(chains.delayed(own) if own.delay else own for own in spec.observations)
    return replace(
        spec,
        compartments=(*spec.compartments, *chains.compartments),
        transitions=tuple(chains.transitions.values()),
        definitions=in_order([*spec.definitions, *chains.definitions, *chains.starts.definitions()], []),
        observations=observations,
        ranges=(*spec.ranges, *chains.ranges),
    )


def without_delays(spec: Spec) -> Spec:
    """The process alone, for a use that has no reports."""
    hidden = {entry.name for entry in spec.compartments if entry.of_delay}
    return replace(
        spec,
        compartments=tuple(entry for entry in spec.compartments if not entry.of_delay),
        transitions=tuple(
            replace(own, changes=tuple(change for change in own.changes if change[0].name not in hidden))
            for own in spec.transitions
            if not own.of_delay
        ),
        definitions=tuple(own for own in spec.definitions if not own.of_delay),
        observations=tuple(own for own in spec.observations if not own.delay),
    )


class _Values:
    """Formulas at the start, cell by cell. None stands for what is not known here, such as a count or an input."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.roots = spec, Roots(spec.definitions)
        self.known: dict[str, dict[tuple[int, ...], float | None]] = {TIME: {(): spec.start}}
        for own in (*spec.parameters, *spec.constants):
            self.known[own.name] = dict(zip(self._cells(own.indices), own.values, strict=True))

    def of(self, formula: Formula, indices: Bindings) -> list[float | None]:
        wanted, needed = set(names_in(formula)), []
        for definition in reversed(self.spec.definitions):
            if definition.name in wanted and definition.name not in self.known:
                wanted.update(names_in(definition.formula))
                needed.append(definition)
        for definition in reversed(needed):
            self.known[definition.name] = self._by_cell(definition.formula, definition.indices)
        return list(self._by_cell(formula, indices).values())

    def _cells(self, indices: Bindings) -> Iterator[tuple[int, ...]]:
        return itertools.product(*(range(len(self.spec.strata[stratum])) for _, stratum in indices))

    def _by_cell(self, formula: Formula, indices: Bindings) -> dict[tuple[int, ...], float | None]:
        return {at: self._value(formula, dict(zip(dict(indices), at, strict=True))) for at in self._cells(indices)}

    def _value(self, formula: Formula, labels: Mapping[str, int]) -> float | None:
        if isinstance(formula, Number):
            return formula.value
        if isinstance(formula, Name):
            at = tuple(index if isinstance(index, int) else labels[index] for index in formula.indices)
            return self.known.get(formula.name, {}).get(at)
        if isinstance(formula, Sum):
            each = range(len(self.spec.strata[formula.stratum]))
            call, parts = Call("+", ()), [self._value(formula.body, {**labels, formula.variable: at}) for at in each]
        else:
            call, parts = formula, [self._value(part, labels) for part in formula.arguments]
        return None if None in parts or call.function == "input" else applied(call, parts)


def _stage_count(values: _Values, observation: Observation, delay: Delay) -> tuple[int, tuple[str, ...]]:
    """With the constants that decide it. An Erlang's sd is its mean over the root of its stages."""
    if delay.sd is None:
        return delay.stages, ()
    constants, name = values.roots.of(delay.sd), observation.name
    pairs = zip(values.of(delay.mean, observation.indices), values.of(delay.sd, observation.indices), strict=True)
    counts = []
    for mean, sd in pairs:
        if mean is None or sd is None or not constants <= {constant.name for constant in values.spec.constants}:
            hint = (
                "The sd picks the number of stages, so it rests on constants, and the mean on those and parameters. "
                "Or give 'stages' in its place."
            )
            raise InputError("E161", f"the stages of the delay of '{name}' cannot be worked out", hint, delay.place)
        if not 0 < mean < math.inf:
            return 1, ()  # the check on ranges names it
        if not mean / math.sqrt(limits.STAGES + 0.5) < sd < mean * math.sqrt(2):
            message = f"no Erlang delay has a mean of {mean:g} and an sd near {sd:g}"
            hint = f"Give an sd from {mean / math.sqrt(limits.STAGES):g} to {mean:g}, or give 'stages' in its place."
            raise InputError("E161", message, hint, delay.place)
        counts.append((mean / sd) ** 2)
    return max(1, round(statistics.fmean(counts))), tuple(sorted(constants))  # the strata share one chain's length


def _pace(delay: Delay) -> Formula:
    """The rate per head at which each stage is left."""
    return Call("*", (Number(float(delay.stages)), Call("inv", (delay.mean,))))


class _Chains:
    def __init__(self, scope: Scope, spec: Spec) -> None:
        self.scope, self.spec, self.values = scope, spec, _Values(spec)
        self.cells = {
            "compartments": sum(scope.size(own.indices) for own in spec.compartments),
            "transitions": sum(scope.size(own.indices) for own in spec.transitions),
        }
        self.ranges: list[Range] = []
        self.transitions = {transition.name: transition for transition in spec.transitions}
        self.compartments: list[Entry] = []
        self.definitions: list[Definition] = []
        self.starts = Starts(spec)

    def delayed(self, observation: Observation) -> Observation:
        assert observation.delay is not None
        stages, constants = _stage_count(self.values, observation, observation.delay)
        delay = replace(observation.delay, stages=stages, fixed_by=constants)
        if delay.past_growth is not None:
            subject = f"past_growth + stages / mean, in the delay of '{observation.name}',"
            is_sound = Call(">", (delay.mean, Number(0.0)))  # a wrong mean has a fault of its own
            turnover = Call("if", (is_sound, Call("+", (delay.past_growth, _pace(delay))), Number(1.0)))
            self.ranges.append(Range(subject, "turnover", turnover, observation.indices, delay.place))
        exits: dict[Name, str] = {}
        for tally in observation.tallies:
            if tally.transition not in exits:
                name = f"{observation.name} delay" + f" {len(exits) + 1}" * bool(exits)
                self._add(name, observation, delay, tally)
                exits[tally.transition] = name
        tallies = (replace(t, transition=Name(exits[t.transition], t.transition.indices)) for t in observation.tallies)
        return replace(observation, delay=delay, tallies=tuple(tallies))

    def _define(self, name: str, like: Entry, formula: Formula, may_vary: bool = False) -> Name:
        self.scope.count_parts(sum(1 for _ in walk(formula)), lambda _: like.place)
        self.scope.count_terms(formula, like.indices, lambda _: like.place)
        own = Definition(
            name=name,
            place=like.place,
            indices=like.indices,
            formula=formula,
            implicit=True,
            may_vary=may_vary,
            of_delay=True,
        )
        self.definitions.append(own)
        return own.cell()

    def _in_chain(self, name: str, formula: Formula, observation: Observation, tally: Tally, chain: Entry) -> Name:
        """A formula with the observation's indices, as a definition that the chain can read with its own."""
        variables: dict[Index, str] = dict(zip(tally.transition.indices, dict(chain.indices), strict=True))
        used = {index for part in walk(formula) if isinstance(part, Name) for index in part.indices}
        indices = tuple(binding for binding in observation.indices if binding[0] in used)
        if lacking := [variable for variable, _ in indices if variable not in variables]:
            message = f"the delay differs by {listed(lacking)}, but the events that it delays do not"
            hint = f"Count them by that index, as in incidence({tally.transition.name}[{lacking[0]}])."
            raise InputError("E161", message, hint, observation.place)
        self._define(name, replace(chain, indices=indices), formula, may_vary=True)
        return Name(name, tuple(variables[variable] for variable, _ in indices))

    def _add(self, name: str, observation: Observation, delay: Delay, tally: Tally) -> None:
        counted = self.transitions[tally.transition.name]
        indices: Bindings = counted.indices if tally.transition.indices else ()
        chain = Entry(name=name, place=delay.place, indices=indices, of_delay=True)
        stages = [replace(chain, name=f"{name}#{number}", stage_of=name) for number in range(1, delay.stages + 1)]
        self.compartments += stages
        for section in self.cells:
            self.cells[section] += delay.stages * self.scope.size(indices)
            if self.cells[section] > limits.CELLS:
                message = f"the expanded model has more than {limits.CELLS:,} {section}"
                raise InputError("E102", message, "Give the delays fewer stages.", delay.place)
        pace = _pace(delay)
        for stage, count in zip(stages, self._on_their_way(observation, delay, tally, chain, pace), strict=True):
            self._define(initial_name(stage.name), stage, count)
        self.transitions[counted.name] = replace(counted, changes=(*counted.changes, (stages[0].cell(), 1)))
        per_head = self._in_chain(f"{name} pace", pace, observation, tally, chain)
        for number, stage in enumerate(stages, 1):
            onwards = [(later.cell(), 1) for later in stages[number : number + 1]]
            own = f"{name} stage {number}" if onwards else name
            self.transitions[own] = Transition(
                **vars(replace(chain, name=own, stage_of=name if onwards else None)),
                changes=((stage.cell(), -1), *onwards),
                source=stage.cell(),
                rate=Call("*", (per_head, stage.cell())),
                rate_place=delay.place,
                between_stages=bool(onwards),
            )

    def _on_their_way(
        self, observation: Observation, delay: Delay, tally: Tally, chain: Entry, pace: Formula
    ) -> Iterator[Formula]:
        """Each stage's initial count, had the events grown at a steady rate up to the start."""
        if delay.past_growth is None:
            yield from [Number(0.0)] * delay.stages
            return
        counted, changing = self.transitions[tally.transition.name], self.starts.changing
        rate = self.starts.of(counted.rate, changing)
        for variable, stratum in () if chain.indices else reversed(counted.indices):
            rate = Sum(variable, stratum, rate)
        first_pace, growth = (
            self._in_chain(f"{chain.name} {key}", self.starts.of(formula, changing), observation, tally, chain)
            for key, formula in (("first pace", pace), ("growth", delay.past_growth))
        )
        turnover = Call("inv", (Call("+", (first_pace, growth)),))
        for number in range(1, delay.stages + 1):
            before = Name(initial_name(f"{chain.name}#{number - 1}"), chain.cell().indices)
            yield Call("*", (*((first_pace, before) if number > 1 else (rate,)), turnover))
