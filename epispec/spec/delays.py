"""Reporting delays. Each counted event also enters a hidden chain of stages, and the report counts those that leave."""

import math
import statistics
from collections.abc import Iterator, Mapping
from dataclasses import replace

from epispec.errors import InputError, Place, listed
from epispec.spec import limits
from epispec.spec.document import Node
from epispec.spec.formula import Call, Formula, Index, Name, Number, Sum, walk, with_names
from epispec.spec.literals import literal_value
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
        sd=scope.formula(sd) if sd else None,
        past_growth=scope.formula(growth, entry.indices) if growth else None,
        place=(sd or node).place(),
    )


def expand_delays(spec: Spec) -> Spec:
    if not any(observation.delay for observation in spec.observations):
        return spec
    chains = _Chains(spec)
    observations = tuple(chains.delayed(own) if own.delay else own for own in spec.observations)
    return replace(
        spec,
        compartments=(*spec.compartments, *chains.compartments),
        transitions=tuple(chains.transitions.values()),
        definitions=in_order([*spec.definitions, *chains.definitions, *chains.starts.definitions()], []),
        observations=observations,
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


def _values_at_start(spec: Spec) -> dict[str, Formula]:
    """A number for each name that has one. A stratified name stands for the mean of its cells."""
    known: dict[str, Formula] = {TIME: Number(spec.start)}
    known |= {own.name: Number(statistics.fmean(own.values)) for own in (*spec.parameters, *spec.constants)}
    for definition in spec.definitions:
        if (value := _value(definition.formula, known)) is not None:
            known[definition.name] = Number(value)
    return known


def _value(formula: Formula, known: Mapping[str, Formula]) -> float | None:
    if any(isinstance(part, Call) and part.function == "input" for part in walk(formula)):
        return None
    try:
        return literal_value(with_names(formula, lambda name: known.get(name.name, name)), lambda _: Place(""))
    except InputError:
        return math.nan


def _has_indices(formula: Formula) -> bool:
    return any(isinstance(part, Name) and part.indices for part in walk(formula))


def _stage_count(spec: Spec, name: str, delay: Delay) -> tuple[int, tuple[str, ...]]:
    """With the constants that decide it. An Erlang's sd is its mean over the root of its stages."""
    if delay.sd is None:
        return delay.stages, ()
    known, constants = _values_at_start(spec), Roots(spec.definitions).of(delay.sd)
    mean, sd = _value(delay.mean, known), _value(delay.sd, known)
    if mean is None or sd is None or not constants <= {constant.name for constant in spec.constants}:
        hint = "The sd picks the number of stages, so it is a number or a constant. Or give 'stages' in its place."
        raise InputError("E161", f"the stages of the delay of '{name}' cannot be worked out", hint, delay.place)
    if not 0 < mean < math.inf:
        return 1, ()  # the check on ranges names it
    if not mean / math.sqrt(limits.STAGES + 0.5) < sd < mean * math.sqrt(2):
        message = f"no Erlang delay has a mean of {mean:g} and an sd near {sd:g}"
        hint = f"Give an sd from {mean / math.sqrt(limits.STAGES):g} to {mean:g}, or give 'stages' in its place."
        raise InputError("E161", message, hint, delay.place)
    return max(1, round((mean / sd) ** 2)), tuple(sorted(constants))


class _Chains:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.transitions = {transition.name: transition for transition in spec.transitions}
        self.compartments: list[Entry] = []
        self.definitions: list[Definition] = []
        self.starts = Starts(spec.definitions, {own.name for own in (*spec.compartments, *spec.latent)}, spec.start)

    def delayed(self, observation: Observation) -> Observation:
        assert observation.delay is not None
        stages, constants = _stage_count(self.spec, observation.name, observation.delay)
        delay = replace(observation.delay, stages=stages, fixed_by=constants)
        exits: dict[Name, str] = {}
        for tally in observation.tallies:
            if tally.transition not in exits:
                name = f"{observation.name} delay" + f" {len(exits) + 1}" * bool(exits)
                self._add(name, observation, delay, tally)
                exits[tally.transition] = name
        tallies = (replace(t, transition=Name(exits[t.transition], t.transition.indices)) for t in observation.tallies)
        return replace(observation, delay=delay, tallies=tuple(tallies))

    def _define(self, name: str, like: Entry, formula: Formula, may_vary: bool = False) -> Name:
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
        cells = sum(math.prod(self.spec.shape(own)) for own in (*self.spec.compartments, *self.compartments))
        if cells > limits.CELLS:
            message = f"the expanded model has more than {limits.CELLS:,} compartments"
            raise InputError("E102", message, "Give the delays fewer stages.", delay.place)
        pace = Call("*", (Number(float(delay.stages)), Call("inv", (delay.mean,))))
        for stage, count in zip(stages, self._on_their_way(observation, delay, tally, chain, pace), strict=True):
            self._define(initial_name(stage.name), stage, count)
        self.transitions[counted.name] = replace(counted, changes=(*counted.changes, (stages[0].cell(), 1)))
        per_head = self._in_chain(f"{name} pace", pace, observation, tally, chain) if _has_indices(pace) else pace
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
