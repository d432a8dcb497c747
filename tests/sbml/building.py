"""SBML models to import, and libroadrunner's reading of them."""

from pathlib import Path

import numpy as np
import pytest
import yaml

import epispec

libsbml = pytest.importorskip("libsbml")


class Sbml:
    """A model to add to. It starts as the decay of X, in a compartment of size 2."""

    def __init__(self, level=3, version=2):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()
        self.cell = self.add("Compartment", Id="cell", Size=2, Constant=True)
        self.species("X", 100)
        self.parameter("k", 0.1)
        self.decay = self.reaction("decay", {"X": 1}, {}, "k * X")

    def add(self, kind, parent=None, math=None, **attributes):
        element = getattr(self.model if parent is None else parent, f"create{kind}")()
        for name, value in attributes.items():
            getattr(element, f"set{name}")(value)
        if math is not None:
            element.setMath(libsbml.parseL3FormulaWithModel(math, self.model))
        return element

    def species(self, id, amount=None, **attributes):
        usual = {"HasOnlySubstanceUnits": True, "BoundaryCondition": False, "Constant": False}
        usual |= {} if amount is None else {"InitialAmount": amount}
        return self.add("Species", Id=id, Compartment="cell", **usual | attributes)

    def parameter(self, id, value=None, constant=True):
        return self.add("Parameter", Id=id, Constant=constant, **{} if value is None else {"Value": value})

    def rule(self, id, math):
        self.add("AssignmentRule", Variable=id, math=math)

    def rate_rule(self, id, math, start=None):
        """With a start, it is that of a new parameter."""
        if start is not None:
            self.parameter(id, start, constant=False)
        self.add("RateRule", Variable=id, math=math)

    def reaction(self, id, reactants, products, law, reversible=False, modifiers=(), **local):
        reaction = self.add("Reaction", Id=id, Reversible=reversible, Fast=False)
        for kind, side in (("Reactant", reactants), ("Product", products)):
            for species, count in side.items():
                self.add(kind, reaction, Species=species, Stoichiometry=count, Constant=True)
        for species in modifiers:
            self.add("Modifier", reaction, Species=species)
        law = self.add("KineticLaw", reaction, law)
        for name, value in local.items():
            self.add("LocalParameter" if self.model.getLevel() == 3 else "Parameter", law, Id=name, Value=value)
        return reaction

    def event(self, trigger, initially=False, **assignments):
        event = self.add("Event", Id=f"e{self.model.getNumEvents()}", UseValuesFromTriggerTime=True)
        self.add("Trigger", event, trigger, InitialValue=initially, Persistent=True)
        for variable, math in assignments.items():
            self.add("EventAssignment", event, math, Variable=variable)
        return event

    def save(self):
        Path("model.xml").write_text(libsbml.writeSBMLToString(self.document), encoding="utf-8")
        return "model.xml"

    def spec(self):
        return yaml.safe_load(epispec.import_sbml(self.save(), "model.yaml"))


def assert_same_path(sbml, without=(), also=(), **values):
    """`values` are set in the spec after its import, and in the file before libroadrunner reads it."""
    roadrunner = pytest.importorskip("roadrunner")
    ids = [species.getId() for species in sbml.model.getListOfSpecies() if species.getId() not in without]
    ids += also
    sbml.spec()
    for id, value in values.items():
        sbml.model.getParameter(id).setValue(value)
    runner = roadrunner.RoadRunner(sbml.save())
    runner.integrator.relative_tolerance = 1e-10
    theirs = runner.simulate(0, 10, 11, ids)
    ours = epispec.simulate("model.yaml", until=10, every=1, method="ode", parameters=values).to_frame()
    np.testing.assert_allclose(ours[ids], theirs, rtol=1e-4, atol=1e-5)


def counts_at(time, spec="model.yaml", **values):
    return epispec.simulate(spec, times=[time], method="ode", parameters=values).to_frame().iloc[0]
