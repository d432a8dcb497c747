"""Writes a spec as SBML level 3 version 2, with a species for each cell of each compartment."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import libsbml

from epispec.errors import listed
from epispec.model import Model
from epispec.sbml import marks, units
from epispec.sbml.algebra import ZERO, call, operands, product, ratio, total
from epispec.sbml.cells import Bound, Cells, as_id
from epispec.sbml.event_writing import EventWriter
from epispec.sbml.process import losses, of_chosen_series, process_of
from epispec.sbml.to_mathml import value_math
from epispec.sbml.undefined_rates import Flow, Undefined, undefined_rates
from epispec.spec.formula import Formula, Name, names_in
from epispec.spec.types import START_DAY, Entry, Parameter, Spec, Transition, initial_name


def sbml_from(model: Model, spec: Spec) -> tuple[str, list[str]]:
    """The SBML, and warnings of what it does not hold."""
    document = libsbml.SBMLDocument(3, 2)
    warnings = _Writer(document.createModel(), model, process_of(of_chosen_series(spec, model), model.is_dated)).write()
    return libsbml.writeSBMLToString(document), [*losses(spec), *warnings]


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
        self.starts: dict[str, float] = {}  # of the latent quantities
        self.given: dict[str, float] = {}
        self.rules: dict[str, Formula] = {}
        self.stage_of = {entry.name: entry.stage_of for entry in spec.compartments if entry.stage_of}

    def write(self) -> list[str]:
        """Returns the warnings."""
        self._describe()
        self._compartments()
        self._numbers()
        self._latent()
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
        undefined = undefined_rates(flows, self.rules, self.given, self.counts, self.starts, emptied)
        for label, flow in flows.items():
            needs_guard = label in undefined and undefined[label].with_empty_source
            self._reaction(label, flow.steps, self._zero_when_empty(*cells[label]) if needs_guard else flow.rate)
        return [*EventWriter(self.sbml, self.model, self.cells, self.values).write(), *_division_warnings(undefined)]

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
        cells = zip(self.model.metadata.compartments, self.model.initial_counts(self.values).tolist(), strict=True)
        counts = (count for cell, count in cells if not cell.of_delay)
        for entry in self.spec.compartments:
            for label, bound in self.cells.of(entry):
                id = self.cells.id(entry.cell(), bound)
                self.counts[id] = next(counts)
                self._species(id, label, is_ruled=False).setInitialAmount(self.counts[id])
                self._initial_assignment(entry, bound)

    def _latent(self) -> None:
        starts = iter(self.model.initial_state(self.values)[self.model.latent_cells].tolist())
        for entry in self.spec.latent:
            for label, bound in self.cells.of(entry):
                id = self.cells.id(entry.cell(), bound)
                self.starts[id] = next(starts)
                self._parameter(id, label, None).setValue(self.starts[id])
                self._initial_assignment(entry, bound)
                rule = self.sbml.createRateRule()
                rule.setVariable(id)
                rule.setMath(value_math(self.cells.expanded(entry.drift, bound)))

    def _initial_assignment(self, entry: Entry, bound: Bound) -> None:
        formula = self.cells.expanded(Name(initial_name(entry.name), entry.cell().indices), bound)
        if names_in(formula):
            assignment = self.sbml.createInitialAssignment()
            assignment.setSymbol(self.cells.id(entry.cell(), bound))
            assignment.setMath(value_math(formula))

    def _numbers(self) -> None:
        metadata = self.model.metadata
        places = {name: own.cells for name, own in {**metadata.parameters, **metadata.constants}.items()}
        places |= {START_DAY: {START_DAY: metadata.calendar.at}} if metadata.calendar else {}
        for entry in (*self.spec.parameters, *self.spec.constants):
            for (label, bound), written in zip(self.cells.of(entry), entry.values, strict=True):
                # A table of initial counts has no place, since nothing can set it.
                value = self.values[places[entry.name][label]] if entry.name in places else written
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
