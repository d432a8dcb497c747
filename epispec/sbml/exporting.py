"""Writes a spec as SBML level 3 version 2, with a species for each cell of each compartment."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import libsbml

from epispec.errors import listed
from epispec.model import Model
from epispec.sbml import marks, units
from epispec.sbml.algebra import CLOCK, ZERO, call, difference, operands, product, ratio, total
from epispec.sbml.cells import Bound, Cells, as_id
from epispec.sbml.to_mathml import condition_math, value_math
from epispec.sbml.undefined_rates import Flow, Undefined, undefined_rates
from epispec.spec.formula import Formula, Name, Number, names_in
from epispec.spec.types import Event, Parameter, Spec, Transition, initial_name


def sbml_from(model: Model, spec: Spec) -> tuple[str, list[str]]:
    """The SBML, and warnings of what it does not hold."""
    document = libsbml.SBMLDocument(3, 2)
    undefined = _Writer(document.createModel(), model, spec).write()
    return libsbml.writeSBMLToString(document), [*_losses(spec), *_division_warnings(undefined)]


def _losses(spec: Spec) -> Iterator[str]:
    if spec.noise:
        yield f"SBML cannot hold the noise on {listed(source.on for source in spec.noise)}, so it is left out."
    if spec.observations:
        yield f"SBML cannot hold observations, so these are left out: {listed(o.name for o in spec.observations)}."
    if any(action.moves for event in spec.events for action in event.actions):
        yield "In SBML an event moves exactly its fraction, which may not be a whole number, not a binomial draw."
    if spec.start or spec.start_date:
        yield f"SBML's time starts at 0, which stands for {spec.start_date or format(spec.start, 'g')}."


def _division_warnings(undefined: Mapping[str, Undefined]) -> Iterator[str]:
    def where(labels: list[str]) -> str:
        when = "at the start" if any(undefined[label].at_start for label in labels) else "once a divisor empties"
        return f"In {listed(labels)} the rate is 0/0 or infinite {when}, which would stop another simulator"

    if labels := [label for label, found in undefined.items() if found.with_empty_source]:
        yield f"{where(labels)}. So the law is written as 0 while 'from' is empty."
    if labels := [label for label, found in undefined.items() if found.otherwise]:
        remedy = "Give it a value there, as in 'I / alive if alive > 0 else 0'."
        yield f"{where(labels)}, as it would a run of the spec. {remedy}"


class _Writer:
    def __init__(self, sbml: Any, model: Model, spec: Spec) -> None:
        self.sbml, self.model, self.spec = sbml, model, spec
        self.scale_was_set = "N" in model.overrides
        self.cells = Cells(spec, self.scale_was_set)
        self.values = model.values()
        self.container = self.cells.names.fresh("container")
        self.species: set[str] = set()
        self.counts: dict[str, float] = {}
        self.given: dict[str, float] = {}
        self.rules: dict[str, Formula] = {}
        self.stage_of = {entry.name: entry.stage_of for entry in spec.compartments if entry.stage_of}

    def write(self) -> dict[str, Undefined]:
        self._describe()
        self._compartments()
        self._numbers()
        self._definitions()
        cells = {label: (each, bound) for each in self.spec.transitions for label, bound in self.cells.of(each)}
        # A move from a stratum to itself has no steps.
        flows = {label: flow for label, cell in cells.items() if (flow := self._flow(*cell)).steps}
        emptied = {
            self.cells.id(action.cell, bound)
            for event in self.spec.events
            for action in event.actions
            for bound in self.cells.bindings(action.indices)
        }
        undefined = undefined_rates(flows, self.rules, self.given, self.counts, emptied)
        for label, flow in flows.items():
            needs_guard = label in undefined and undefined[label].with_empty_source
            self._reaction(label, flow.steps, self._zero_when_empty(*cells[label]) if needs_guard else flow.rate)
        for number, event in enumerate(self.spec.events):
            self._event(number, event)
        return undefined

    def _describe(self) -> None:
        self.sbml.setId(self.cells.names.fresh(as_id(self.spec.name)))
        self.sbml.setName("".join(c if c.isprintable() else " " for c in self.spec.description))
        self.sbml.setSubstanceUnits("item")
        self.sbml.setExtentUnits("item")
        units.set_time_unit(self.sbml, self.spec.time_unit)
        container = self.sbml.createCompartment()
        container.setId(self.container)
        container.setSize(1)
        container.setSpatialDimensions(3)
        container.setConstant(True)

    def _species(self, id: str, label: str, is_ruled: bool) -> Any:
        species = _named(self.sbml.createSpecies(), id, label)
        species.setCompartment(self.container)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(is_ruled)
        species.setConstant(False)
        self.species.add(id)
        return species

    def _parameter(self, id: str, label: str, value: float | None) -> Any:
        parameter = _named(self.sbml.createParameter(), id, label)
        parameter.setConstant(value is not None)
        if value is not None:
            self.given[id] = float(value)
            parameter.setValue(self.given[id])
        return parameter

    def _compartments(self) -> None:
        counts = iter(self.model.initial_counts(self.values).tolist())
        for entry in self.spec.compartments:
            for label, bound in self.cells.of(entry):
                id = self.cells.id(entry.cell(), bound)
                self.counts[id] = next(counts)
                self._species(id, label, is_ruled=False).setInitialAmount(self.counts[id])
                formula = self.cells.expanded(Name(initial_name(entry.name), entry.cell().indices), bound)
                if names_in(formula):
                    assignment = self.sbml.createInitialAssignment()
                    assignment.setSymbol(id)
                    assignment.setMath(value_math(formula))

    def _numbers(self) -> None:
        places = {**self.model.metadata.parameters, **self.model.metadata.constants}
        for entry in (*self.spec.parameters, *self.spec.constants):
            for label, bound in self.cells.of(entry):
                value = self.values[places[entry.name].cells[label]]
                parameter = self._parameter(self.cells.id(entry.cell(), bound), label, value)
                if isinstance(entry, Parameter):
                    marks.mark_bounds(parameter, entry.bounds)
                else:
                    marks.mark_known(parameter)

    def _definitions(self) -> None:
        for entry in self.cells.definitions:
            for label, bound in self.cells.of(entry):
                id, formula = self.cells.id(entry.cell(), bound), self.cells.expanded(entry.formula, bound)
                if entry.name == self.spec.scale and (self.scale_was_set or not names_in(formula)):
                    marks.mark_known(self._parameter(id, label, self.model.scale(self.values)))
                    continue
                if entry.name in self.spec.outputs or entry.name in self.stage_of.values():
                    self._species(id, label, is_ruled=True)
                else:
                    self._parameter(id, label, None)
                self.rules[id] = formula
                rule = self.sbml.createAssignmentRule()
                rule.setVariable(id)
                rule.setMath(value_math(formula))

    def _flow(self, transition: Transition, bound: Bound) -> Flow:
        net: Counter[str] = Counter()
        for cell, step in transition.changes:
            net[self.cells.id(cell, bound)] += step
        rate = self.cells.expanded(_defined_when_empty(transition, self.stage_of), bound)
        source = self.cells.id(transition.source, bound) if transition.source else None
        return Flow({id: step for id, step in net.items() if step}, rate, source)

    def _zero_when_empty(self, transition: Transition, bound: Bound) -> Formula:
        """Where `from` is a factor it stays one, so that an import finds it again."""
        source, factors = transition.source, operands(_defined_when_empty(transition, self.stage_of), "*")
        assert source is not None
        outside = [factors.pop(factors.index(source))] if source in factors else []
        return self.cells.expanded(
            product(*outside, call("if", call(">", source, ZERO), product(*factors), ZERO)), bound
        )

    def _reaction(self, label: str, steps: Mapping[str, int], rate: Formula) -> None:
        reaction = _named(self.sbml.createReaction(), self.cells.new_id(label), label)
        reaction.setReversible(False)
        for id, step in steps.items():
            reference = reaction.createReactant() if step < 0 else reaction.createProduct()
            reference.setSpecies(id)
            reference.setStoichiometry(abs(step))
            reference.setConstant(True)
        for id in names_in(rate):
            if id in self.species and id not in steps:
                reaction.createModifier().setSpecies(id)
        reaction.createKineticLaw().setMath(value_math(rate))

    def _event(self, number: int, scheduled: Event) -> None:
        event = self.sbml.createEvent()
        event.setId(self.cells.names.fresh(f"event_{number + 1}"))
        # Events at one time act in the spec's order, each on what the one before has left.
        event.setUseValuesFromTriggerTime(False)
        event.createPriority().setMath(value_math(Number(float(len(self.spec.events) - number))))
        time = difference(self.cells.expanded(scheduled.time.formula, {}), Number(self.spec.start))
        trigger = event.createTrigger()
        trigger.setInitialValue(False)  # so that an event at the start fires
        trigger.setPersistent(True)
        trigger.setMath(condition_math(call(">=", CLOCK, time)))
        for id, formula in self._counts_after(scheduled).items():
            assignment = event.createEventAssignment()
            assignment.setVariable(id)
            assignment.setMath(value_math(formula))

    def _counts_after(self, event: Event) -> dict[str, Formula]:
        after: dict[str, Formula] = {}
        for action in event.actions:
            for bound in self.cells.bindings(action.indices):
                id, amount = self.cells.id(action.cell, bound), self.cells.expanded(action.amount, bound)
                if not action.moves:
                    after[id] = amount
                    continue
                moved = product(amount, Name(id))
                after[id] = difference(after.get(id, Name(id)), moved)
                if action.target:
                    target = self.cells.id(action.target, bound)
                    after[target] = total(after.get(target, Name(target)), moved)
        return after


def _defined_when_empty(transition: Transition, stage_of: Mapping[str, str]) -> Formula:
    """A stage's rate divides by the sum of all stages, which would be 0 / 0 while they are empty."""
    source = transition.source
    if source is None or source.name not in stage_of:
        return transition.rate
    whole, factors = Name(stage_of[source.name], source.indices), operands(transition.rate, "*")
    if (divisor := call("inv", whole)) not in factors:
        return transition.rate
    factors.remove(divisor)
    if whole in factors:
        factors.remove(whole)
        return product(*factors)
    return ratio(product(*factors), total(whole, call("==", whole, ZERO)))


def _named(element: Any, id: str, label: str) -> Any:
    element.setId(id)
    if label != id:
        element.setName(label)
    return element
