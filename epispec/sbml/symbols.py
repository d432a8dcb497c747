"""What each id of an SBML model stands for in the spec. A species becomes its amount."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from epispec.sbml import marks
from epispec.sbml.algebra import ONE, ZERO, difference, product, ratio, total
from epispec.sbml.document import Document
from epispec.sbml.draft import Draft
from epispec.sbml.formula_text import check_size
from epispec.sbml.from_mathml import read_math
from epispec.sbml.names import Names
from epispec.spec.formula import Formula, Name, Number
from epispec.spec.literals import FUNCTIONS
from epispec.spec.types import TIME

_GRAMMAR_WORDS = ("if", "else", "and", "or", "not", "for", "in", "sum", "incidence", "cumulative", "pi", "null")
_RESERVED = (TIME, "time", "run", *_GRAMMAR_WORDS, *FUNCTIONS)


class Symbols:
    """Declares the model's species, parameters and sizes in the draft, and translates math that uses them."""

    def __init__(self, document: Document, draft: Draft) -> None:
        self.document, self.draft, self.model = document, draft, document.model
        model = self.model
        rules = [rule for rule in model.getListOfRules() if rule.isSetMath()]
        self.rules = {rule.getVariable(): rule for rule in rules if rule.isAssignment()}
        self.rate_rules = {rule.getVariable(): rule for rule in rules if rule.isRate()}
        self.initial = {each.getSymbol(): each for each in model.getListOfInitialAssignments() if each.isSetMath()}
        self.set_by_events = {
            each.getVariable() for event in model.getListOfEvents() for each in event.getListOfEventAssignments()
        }
        self.species = {each.getId(): each for each in model.getListOfSpecies()}
        self.sizes = {each.getId(): each for each in model.getListOfCompartments()}
        self.numbers = {each.getId(): each for each in model.getListOfParameters()} | self.sizes
        self.reactions = {each.getId(): each for each in model.getListOfReactions()}
        self.factors = {self._factor_id(species) for species in self.species.values()} - {""}
        elements = self.species | self.numbers | self.reactions
        self.names = Names((*_RESERVED, *["N"] * self._cannot_be_scale("N")), elements)
        self.name_of = {id: self.names.own(id) for id in elements}
        self._rates: dict[str, Formula] = {}
        self.rate_names: dict[str, str] = {}
        for id, element in elements.items():
            remarks = [element.getName()] * (element.getName() != id) + [f"'{id}' in SBML"] * (self.name_of[id] != id)
            draft.remarks[self.name_of[id]] = "; ".join(filter(None, remarks))

    def declare(self) -> None:
        draft, assigned_at_start = self.draft, []
        for id, species in self.species.items():
            name = self.name_of[id]
            if id in self.rules:
                draft.definitions[name] = self.amount(id, self.math(self.rules[id]))
                draft.outputs.append(name)
            elif id in self.rate_rules:
                self._declare_latent_species(species)
            else:
                draft.compartments[name] = self._initial_amount(species)
        for id, element in self.numbers.items():
            name = self.name_of[id]
            if id in self.rules:
                draft.definitions[name] = self.math(self.rules[id])
            elif id in self.rate_rules:
                draft.starts[name] = self.math(self.initial[id]) if id in self.initial else Number(self._required(id))
                draft.drifts[name] = self.math(self.rate_rules[id])
            elif id in self.initial:
                draft.definitions[name] = self.math(self.initial[id])
                assigned_at_start.append(name)
            elif id not in self.factors and (value := self._given(id)) is not None:
                self._declare_number(name, element, value, known=id in self.sizes or name == "N")
        for name in assigned_at_start:
            draft.definitions[name] = draft.at_start(draft.definitions[name])
        for initial in (draft.compartments, draft.starts):
            initial.update({name: draft.at_start(value) for name, value in initial.items()})

    def math(self, element: Any, local: Mapping[str, Formula] | None = None) -> Formula:
        own = local or {}

        def rate_of(id: str) -> Formula:
            return ZERO if id in own else self._rate_of(id, element)

        return check_size(read_math(self.document, element, lambda id: own.get(id) or self._meaning(id), rate_of))

    def is_ruled(self, id: str) -> bool:
        return id in self.rules or id in self.rate_rules

    def changing_in(self, formula: Formula) -> set[str]:
        """What it uses that a run can change. An initial assignment reads only the values at the start."""
        at_start = {name for id, name in self.name_of.items() if id in self.initial and id not in self.rate_rules}
        changing = {TIME, *self.draft.compartments, *self.draft.starts, *map(self.name_of.get, self.set_by_events)}
        return {name for name in self.draft.reach(formula, at_start) if name in changing}

    def amount(self, id: str, value: Formula) -> Formula:
        """The amount of a species to which math assigns this value."""
        species = self.species[id]
        return product(value, self._size(species)) if self._is_concentration(species) else value

    def rate(self, reaction: Any) -> Formula:
        id, law = reaction.getId(), reaction.getKineticLaw()
        if law is None:
            self.document.refuse("E506", reaction, f"the reaction '{id}' has no kinetic law", "Add one.")
        if id not in self._rates:
            local = {}
            for parameter in law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters():
                name = self.names.fresh(f"{id}_{parameter.getId()}")
                self._declare_number(name, parameter, parameter.getValue() if parameter.isSetValue() else math.nan)
                local[parameter.getId()] = Name(name)
            self._rates[id] = self.math(law, local)
        return self._rates[id]

    def stoichiometry(self, reference: Any) -> float:
        what, id = f"the stoichiometry of '{reference.getSpecies()}'", reference.getId()
        formula: Formula | None = Number(reference.getStoichiometry())
        if self.is_ruled(id) or id in self.set_by_events:
            formula = None
        elif id in self.initial:
            formula = self.math(self.initial[id])
        elif reference.isSetStoichiometryMath():
            formula = self.math(reference.getStoichiometryMath())
        if not isinstance(formula, Number):
            self.document.refuse("E505", reference, f"{what} is computed, which is not supported", "Give a number.")
        if not math.isfinite(formula.value):
            self.document.refuse("E506", reference, f"{what} has no finite value", "Give it one.")
        return formula.value

    def steps(self, reaction: Any) -> dict[str, float]:
        """The net change in the amount of each species, by its id."""
        net: dict[str, float] = defaultdict(float)
        for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in references:
                species = self.species[reference.getSpecies()]
                if not species.getBoundaryCondition():
                    net[species.getId()] += sign * self.stoichiometry(reference) * self._conversion_factor(species)
        return net

    def _conversion_factor(self, species: Any) -> float:
        id = self._factor_id(species)
        if id in self.initial:
            message = f"the conversion factor '{id}' is computed, which is not supported"
            self.document.refuse("E505", self.initial[id], message, "Give a number.")
        return self._required(id) if id else 1.0

    def _factor_id(self, species: Any) -> str:
        return species.getConversionFactor() or self.model.getConversionFactor()

    def _meaning(self, id: str) -> Formula:
        if id in self.species:
            amount, species = Name(self.name_of[id]), self.species[id]
            return ratio(amount, self._size(species)) if self._is_concentration(species) else amount
        if id in self.reactions:
            if id not in self.rate_names:
                self.rate_names[id] = name = self.names.fresh(f"{id}_rate")
                self.draft.definitions[name] = self.rate(self.reactions[id])
            return Name(self.rate_names[id])
        if id not in self.numbers:
            element = self.model.getElementBySId(id)
            if element is None or element.getElementName() != "speciesReference":
                self.document.refuse("E506", self.model, f"'{id}' is used in math, but has no value", "Declare it.")
            return Number(self.stoichiometry(element))
        if id not in self.rules and id not in self.initial:
            value = self._required(id)
            if id in self.factors:  # it is built into the jumps, so it must not be settable
                return Number(value)
        return Name(self.name_of[id])

    def _rate_of(self, id: str, user: Any) -> Formula:
        """The slope in time of what the id means in math."""
        if id in self.rate_rules:
            return self.math(self.rate_rules[id])
        if id in self.rules or id in self.reactions:
            message = f"'rateOf' is not supported for '{id}', which a formula sets"
            self.document.refuse("E503", user, message, "Write out the derivative.")
        if id not in self.species:
            return ZERO
        steps = ((self.steps(reaction).get(id), key) for key, reaction in self.reactions.items())
        flow = total(*(product(Number(step), self._meaning(key)) for step, key in steps if step))
        if not self._is_concentration(species := self.species[id]):
            return flow
        if (growth := self._rate_of(species.getCompartment(), user)) != ZERO:
            flow = difference(flow, product(self._meaning(id), growth))
        return ratio(flow, self._size(species))

    def _declare_latent_species(self, species: Any) -> None:
        draft, id = self.draft, species.getId()
        name, slope = self.name_of[id], self.math(self.rate_rules[id])
        if not (self._is_concentration(species) and self.is_ruled(species.getCompartment())):
            draft.starts[name], draft.drifts[name] = self._initial_amount(species), self.amount(id, slope)
            return
        # The rule gives the slope of the concentration. That of the amount would need the size's too.
        own = self.names.fresh(f"{name}_concentration")
        draft.starts[own], draft.drifts[own] = self._initial_concentration(species), slope
        draft.definitions[name] = self.amount(id, Name(own))
        draft.outputs.append(name)

    def _initial_concentration(self, species: Any) -> Formula:
        if (id := species.getId()) in self.initial:
            return self.math(self.initial[id])
        value = Number(self._initial_number(species))
        return ratio(value, self._size(species)) if species.isSetInitialAmount() else value

    def _is_concentration(self, species: Any) -> bool:
        is_point = self.sizes[species.getCompartment()].getSpatialDimensionsAsDouble() == 0
        return not (species.getHasOnlySubstanceUnits() or is_point)

    def _size(self, species: Any) -> Formula:
        return self._meaning(species.getCompartment())

    def _initial_amount(self, species: Any) -> Formula:
        id = species.getId()
        if species.getConstant() and self._is_concentration(species) and self.is_ruled(species.getCompartment()):
            message = f"the constant concentration '{id}' in a compartment whose size a rule sets is not supported"
            self.document.refuse("E502", species, message, "Give the species an assignment rule too.")
        if id in self.initial:
            return self.amount(id, self.math(self.initial[id]))
        value = self._initial_number(species)
        return product(Number(value), ONE if species.isSetInitialAmount() else self._size(species)) if value else ZERO

    def _initial_number(self, species: Any) -> float:
        id, is_amount = species.getId(), species.isSetInitialAmount()
        value = species.getInitialAmount() if is_amount else species.getInitialConcentration()
        if not (is_amount or species.isSetInitialConcentration()) or not math.isfinite(value):
            self.document.refuse("E506", species, f"the species '{id}' has no finite initial amount", "Give it one.")
        return value

    def _given(self, id: str) -> float | None:
        element = self.numbers[id]
        if id in self.sizes:
            return element.getSize() if element.isSetSize() else None
        return element.getValue() if element.isSetValue() else None

    def _required(self, id: str) -> float:
        if (value := self._given(id)) is None or not math.isfinite(value):
            message = f"the compartment '{id}' has no size" if id in self.sizes else f"'{id}' has no finite value"
            self.document.refuse("E506", self.numbers[id], message, "Give it one: the model uses it.")
        return value

    def _declare_number(self, name: str, element: Any, value: float, known: bool = False) -> None:
        if not math.isfinite(value):
            self.document.refuse("E506", element, f"'{element.getId()}' has no finite value", "Give it one.")
        if known or marks.is_known(element):
            self.draft.constants[name] = value
        else:
            self.draft.parameters[name], self.draft.bounds[name] = value, marks.bounds_of(element)

    def _cannot_be_scale(self, id: str) -> bool:
        """A spec takes a number called N as its scale, which must be positive."""
        is_plain = id in self.numbers and not self.is_ruled(id) and id not in self.initial
        return is_plain and not (self._given(id) or 0) > 0
