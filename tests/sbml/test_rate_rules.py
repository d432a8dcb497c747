"""Rate rules become latent quantities, which follow libroadrunner's path or a closed form."""

import numpy as np
import pytest
from sbml.building import Sbml, assert_same_path, counts_at
from support import refused


def test_parameters_amounts_and_concentrations():
    sbml = Sbml()
    sbml.model.getParameter("k").setConstant(False)
    sbml.add("FunctionDefinition", Id="pull", math="lambda(to, x, (to - x) / 3)")
    sbml.rate_rule("tide", "pull(-2, tide) + k * cos(time)", start=1)
    sbml.rate_rule("N", "X / 100", start=0)
    sbml.species("dose", InitialConcentration=3, HasOnlySubstanceUnits=False, BoundaryCondition=True)
    sbml.species("pool", InitialConcentration=3)
    sbml.species("Y", HasOnlySubstanceUnits=False)
    sbml.parameter("push", constant=False)
    sbml.rule("push", "tide * dose")
    sbml.rate_rule("dose", "1 - k * dose")
    sbml.rate_rule("pool", "decay + rateOf(Y) + rateOf(dose) + rateOf(k)")
    sbml.add("InitialAssignment", Symbol="tide", math="dose / 2 + k + time")
    sbml.add("InitialAssignment", Symbol="Y", math="20 * push")
    sbml.reaction("flow", {}, {"Y": 2}, "push * Y / 20")
    sbml.event("time >= 4.5", k="0.3", X="X + pool")
    assert_same_path(sbml, also=["tide", "N"])
    assert "flow_reverse" in sbml.spec()["transitions"]


@pytest.mark.parametrize("rule", ["RateRule", pytest.param("AssignmentRule", marks=pytest.mark.long)])
def test_a_growing_compartment(rule):
    """The size is 2 + t. Amounts keep their values while it grows, and a rule on a concentration sets that."""
    sbml = Sbml()
    sbml.cell.setConstant(False)
    sbml.add(rule, Variable="cell", math="1" if rule == "RateRule" else "2 + time")
    sbml.species("A", InitialConcentration=5, HasOnlySubstanceUnits=False)
    sbml.species("B", 8, HasOnlySubstanceUnits=False)
    sbml.species("C", HasOnlySubstanceUnits=False)
    sbml.add("InitialAssignment", Symbol="C", math="B + 1")
    sbml.reaction("loss", {"A": 1}, {}, "A")
    sbml.rate_rule("B", "-k * B")
    sbml.rate_rule("C", "rateOf(A)" if rule == "RateRule" else "-40 / (2 + time)^3")
    sbml.species("D", 0)
    sbml.rate_rule("D", "B")
    sbml.spec()
    expected = {"A": 20 / 12, "B": 12 * 4 / np.e, "C": 12 * 20 / 12**2, "D": 40 * (1 - 1 / np.e)}
    assert dict(counts_at(10)[list(expected)]) == pytest.approx(expected, rel=1e-6)


def test_rate_rules_alone(caplog):
    sbml = Sbml()
    sbml.model.removeReaction("decay")
    sbml.rate_rule("X", "-k * X")
    sbml.rate_rule("trace", "-trace", start=1e-9)
    sbml.rate_rule("held", "piecewise(1, X > 50, 1, time >= 9, 0)", start=0)
    sbml.spec()
    assert "nothing in the model is random" in caplog.text
    expected = {"X": 100 / np.e, "trace": 1e-9 * np.exp(-10), "held": 10 * np.log(2) + 1}
    assert dict(counts_at(10)[list(expected)]) == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("law", "start", "drift", "is_split"),
    [
        ("z * X", 1, "-k * z", False),
        ("z * X", 1, "-1e-7", True),
        ("z * X", -1, "0", True),
        ("z * X", 0, "sin(time)", True),
        ("exp(z) * X", 0, "-1", False),
        ("(1 - z) * X", 0, "k * (1 - z)", False),
        ("(1 - z / 1e6) * X", 0, "k * X", True),
    ],
)
def test_a_law_is_split_if_a_drift_can_turn_it_negative(law, start, drift, is_split):
    sbml = Sbml()
    sbml.rate_rule("z", drift, start)
    sbml.reaction("r", {"X": 1}, {}, law)
    assert ("r_reverse" in sbml.spec()["transitions"]) == is_split


def with_a_record(sbml):
    sbml.parameter("seen", 0, constant=False)
    sbml.rate_rule("sum", "seen", start=0)
    sbml.event("X < 50", seen="1")


def with_a_growing_stoichiometry(sbml):
    sbml.decay.getReactant(0).setId("n")
    sbml.decay.getReactant(0).setConstant(False)
    sbml.rate_rule("n", "1")


def with_a_growing_size(sbml, **species):
    sbml.cell.setConstant(False)
    sbml.rate_rule("cell", "1")
    sbml.species("A", 1, HasOnlySubstanceUnits=False, **species)
    return sbml


@pytest.mark.parametrize(
    ("code", "words", "change"),
    [
        ("E504", "sets the variable 'z' of a rate rule", lambda s: s.event("time >= 1", z="0")),
        ("E504", "triggered by the state", lambda s: s.event("z > 2", X="0")),
        ("E504", "triggered by the state", lambda s: s.event("time >= z", X="0")),
        ("E504", "triggered by the state", with_a_record),
        ("E504", "whose size a rule sets", lambda s: with_a_growing_size(s).event("time >= 1", X="0")),
        ("E502", "constant concentration", lambda s: with_a_growing_size(s, Constant=True)),
        ("E505", "is computed", with_a_growing_stoichiometry),
        ("E506", "'z' has no finite value", lambda s: s.model.getParameter("z").unsetValue()),
        ("E507", "the drift of 'w'", lambda s: s.rate_rule("w", "1 / w", start=0)),
    ],
)
def test_what_a_latent_quantity_cannot_do_is_refused(code, words, change):
    sbml = Sbml()
    sbml.rate_rule("z", "1", start=1)
    change(sbml)
    with refused(code, words, "model.xml"):
        sbml.spec()
