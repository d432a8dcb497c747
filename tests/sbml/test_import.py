"""Imports against libroadrunner's reading of the same file, and refusals."""

import sys
from pathlib import Path

import numpy as np
import pytest
from sbml.building import Sbml, assert_same_path
from support import cli, refused

import epispec


@pytest.mark.parametrize("level", [(2, 4), (3, 1)])
def test_sizes_rules_functions_and_local_parameters(level):
    sbml = Sbml(*level)
    sbml.add("FunctionDefinition", Id="saturating", math="lambda(k, X, X / (k + X))")
    sbml.species("A", InitialConcentration=30, HasOnlySubstanceUnits=False)
    sbml.species("B", HasOnlySubstanceUnits=False)
    sbml.species("food", 8, BoundaryCondition=True, HasOnlySubstanceUnits=False)
    sbml.species("both", HasOnlySubstanceUnits=False)
    sbml.parameter("first")
    sbml.parameter("slope", -0.02)
    sbml.rule("both", "A + B + time")
    sbml.add("InitialAssignment", Symbol="B", math="A / 3 + X / 50")
    sbml.add("InitialAssignment", Symbol="first", math="both / 100")
    sbml.reaction("bind", {"A": 2}, {"B": 1}, "cell * (k * A^2 - back * B)", reversible=True, k=0.01, back=0.3)
    sbml.reaction("feed", {"food": 1}, {"A": 1}, "first * food * saturating(B, 7) * exp(slope * time)", modifiers="B")
    sbml.reaction("echo", {}, {"X": 1}, "feed / 2")
    assert_same_path(sbml)
    transitions = sbml.spec()["transitions"]
    assert transitions["bind_reverse"] == {"change": {"A": 2, "B": -1}, "rate": "cell * bind_back * B / cell"}


def test_conversion_factors():
    sbml = Sbml()
    sbml.parameter("two", 2)
    sbml.parameter("three", 3)
    sbml.model.setConversionFactor("two")
    sbml.species("Y", 0, ConversionFactor="three")
    sbml.reaction("turn", {"X": 0.5}, {"Y": 1}, "k * X / three")
    assert_same_path(sbml)


def test_events_on_species_and_parameters():
    sbml = Sbml()
    sbml.model.getParameter("k").setConstant(False)
    sbml.parameter("when", 2.5)
    sbml.parameter("twice", constant=False)
    sbml.rule("twice", "2 * k")
    sbml.species("A", HasOnlySubstanceUnits=False)
    sbml.add("InitialAssignment", Symbol="A", math="100 * twice")
    sbml.event("6.5 < time", k="k + time / 100", A="A + X")
    sbml.event("time >= when", k="3 * k", X="X + 100 * twice")
    assert_same_path(sbml)


@pytest.mark.parametrize(("initially", "count"), [(False, 7), (True, 100)])
def test_an_event_at_the_start_follows_its_initial_value(initially, count, caplog):
    sbml = Sbml()
    sbml.event("time >= 0", initially, X="7")
    sbml.spec()
    assert epispec.simulate("model.yaml", times=[0], method="ode").counts.item() == count
    assert ("never fires" in caplog.text) == initially


def test_each_function_has_its_value():
    sbml = Sbml()
    expected = {
        "rem(-7 * u, 3)": -1,
        "quotient(-7 * u, 2)": -3,
        "ceil(2.5 * u)": 3,
        "log(2, 8 * u) + log10(100 * u)": 5,
        "root(3, 27 * u) - (u - 3)": 5,
        "(-2 * u)^2 - (2^(3 * u))^2 + -u^2": -61,
        "12 / (2 * u) / (3 / u)": 2,
        "tan(u) + sinh(u) + 2 * cosh(u)": np.tan(1) + np.sinh(1) + 2 * np.cosh(1),
        "piecewise(1, u > 2, 2, xor(u > 0, u > 5, false), 3)": 2,
        "piecewise(1, lt(0, u, 0.5), 2, !(u == 1) || false, max(u, 3e0))": 3,
    }
    sbml.parameter("u", 1)
    for number, math in enumerate(expected):
        sbml.species(f"y{number}")
        sbml.rule(f"y{number}", math)
    sbml.spec()
    row = epispec.simulate("model.yaml", times=[0], method="ode").to_frame().iloc[0]
    assert {math: row[f"y{number}"] for number, math in enumerate(expected)} == pytest.approx(expected)


def test_reserved_ids_are_renamed_and_text_stays_text():
    sbml = Sbml()
    sbml.model.setName('no: [a, "b"] # c')
    sbml.species("run", 5, Name="two\nlines: 1")
    sbml.species("run_", 6)
    for id, value in {"t": 2, "exp": 3, "N": 0, "null": 4}.items():
        sbml.parameter(id, value)
    sbml.reaction("if", {"run": 1}, {"run_": 1}, "t * null * run + N")
    spec = sbml.spec()
    assert spec["description"] == 'no: [a, "b"] # c'
    assert spec["compartments"] == {"X": 100, "run__": 5, "run_": 6}
    assert spec["transitions"]["if_"] == {"change": {"run__": -1, "run_": 1}, "rate": "t_ * null_ * run__ + N_"}
    assert not epispec.check("model.yaml")


def test_a_reversible_reaction_without_a_reverse_term_is_not_split(caplog):
    sbml = Sbml()
    sbml.reaction("leak", {"X": 1}, {}, "(1 - k) * X", reversible=True)
    assert list(sbml.spec()["transitions"]) == ["decay", "leak"]
    assert "forwards only: leak" in caplog.text


def with_two_events(sbml):
    sbml.event("time >= 1", X="1")
    sbml.event("time >= 1", X="2")


def with_parameter_from_state(sbml):
    sbml.parameter("p", 1, constant=False)
    sbml.reaction("r", {}, {"X": 1}, "p")
    sbml.event("time >= 1", p="X")


def with_size_unset(sbml):
    sbml.cell.unsetSize()
    sbml.model.getSpecies("X").setHasOnlySubstanceUnits(False)


def with_package(sbml):
    sbml.document.enablePackage("http://www.sbml.org/sbml/level3/version1/comp/version1", "comp", True)
    sbml.document.setPackageRequired("comp", True)


@pytest.mark.parametrize(
    ("code", "words", "change"),
    [
        ("E500", "ghost", lambda s: s.reaction("r", {}, {"X": 1}, "ghost")),
        ("E501", "'comp'", with_package),
        ("E502", "algebraic rule", lambda s: s.add("AlgebraicRule", math="k - 1")),
        ("E502", "constraint", lambda s: s.add("Constraint", math="X > 0")),
        ("E502", "fast reaction 'decay'", lambda s: s.decay.setFast(True)),
        ("E503", "'delay'", lambda s: s.reaction("r", {"X": 1}, {}, "delay(X, 1)")),
        ("E503", "'factorial'", lambda s: s.reaction("r", {"X": 1}, {}, "factorial(X)")),
        ("E503", "otherwise", lambda s: s.reaction("r", {"X": 1}, {}, "piecewise(X, time > 1)")),
        ("E504", "triggered by the state", lambda s: s.event("X < 50", X="100")),
        ("E504", "one fixed time", lambda s: s.event("sin(time) > 0", X="100")),
        ("E504", "delay", lambda s: s.add("Delay", s.event("time > 1", X="100"), "2")),
        ("E504", "same time", with_two_events),
        ("E504", "'p' from the state", with_parameter_from_state),
        ("E505", "non-integer", lambda s: s.reaction("r", {"X": 1.5}, {}, "X")),
        ("E506", "no size", with_size_unset),
        ("E506", "no kinetic law", lambda s: s.decay.unsetKineticLaw()),
        ("E506", "'Y' has no finite initial amount", lambda s: s.species("Y")),
        ("E507", "Y starts at -1", lambda s: s.species("Y", -1)),
    ],
)
def test_what_is_not_supported_is_refused_by_name(code, words, change):
    sbml = Sbml(3, 1)
    change(sbml)
    with refused(code, words, "model.xml"):
        sbml.spec()
    assert not Path("model.yaml").exists()


@pytest.mark.parametrize("text", ["", "a: 1", "<html/>", "<!DOCTYPE sbml []><sbml/>", "<a>" * 500 + "</a>" * 500])
def test_other_files_are_refused(text):
    Path("model.xml").write_text(text)
    ran = cli("import", "model.xml")
    assert ran.status == 2 and "E500" in ran.err


def test_the_input_is_not_overwritten():
    ran = cli("import", Sbml().save(), "-o", "model.xml")
    assert ran.status == 2 and "E005" in ran.err


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with refused("E006", 'pip install ".[sbml]"'):
        epispec.export_sbml("sir")
