"""Laws that turn negative run backwards, and all others stay one transition."""

import numpy as np
import pytest
from sbml.building import Sbml, assert_same_path
from support import ROOT, assert_mean

import epispec


def test_each_way_of_turning_negative_has_the_right_path():
    sbml = Sbml()
    sbml.species("Y", 5)
    sbml.parameter("flux", constant=False)
    sbml.rule("flux", "0.2 * X - 0.3 * Y")
    sbml.parameter("pace", 0.05, constant=False)
    sbml.event("time >= 6.5", pace="-0.02")
    sbml.reaction("exchange", {"X": 1}, {"Y": 1}, "flux", reversible=True)
    sbml.reaction("crowding", {}, {"Y": 1}, "0.3 * Y * (1 - Y / 20)")
    sbml.reaction("season", {}, {"X": 1}, "k * X * sin(time)")
    sbml.reaction("turn", {"Y": 1}, {}, "pace * Y")
    assert_same_path(sbml)
    assert len(sbml.spec()["transitions"]) == 9


@pytest.mark.parametrize(
    ("law", "reversible", "is_split"),
    [
        ("Y * (1 - Y / 50)", False, False),  # it stops at its capacity
        ("Y * (1 - Y / 50)", True, True),
        ("Y * (1 - Y / 5)", False, True),
        ("Y * (X - 1e-3)", False, True),  # once X has decayed
        ("(1 - k) * Y", False, False),
        ("(k - 1) * Y", False, True),
        ("Y * (1 + k * cos(time))", False, False),
        ("Y * (100 - X)", False, False),
        ("Y * (1 - X / (X + Y))", False, False),
        ("Y * piecewise(-1, time > 300 && time < 300.5, 1)", False, True),
    ],
)
def test_only_a_law_that_can_be_negative_is_split(law, reversible, is_split):
    sbml = Sbml()
    sbml.species("Y", 10)
    sbml.reaction("r", {}, {"Y": 1}, law, reversible, modifiers="X")
    assert list(sbml.spec()["transitions"]) == ["decay", "r", *["r_reverse"] * is_split]


def test_a_conserved_total_keeps_a_law_whole():
    sbml = Sbml()
    sbml.species("A", 0.1)
    sbml.species("B", 0.2)
    sbml.species("C", 0)
    sbml.reaction("onset", {"A": 1}, {"B": 1}, "A")
    sbml.reaction("end", {"B": 1}, {"C": 1}, "B")
    sbml.reaction("waning", {"C": 1}, {"A": 1}, "0.3 - A - B", modifiers="B")
    assert len(sbml.spec()["transitions"]) == 4


def test_pairs_from_a_fixed_stock_keep_their_law_whole():
    sbml = Sbml()
    sbml.species("pairs", 0)
    sbml.reaction("join", {}, {"pairs": 1}, "(100 - 2 * pairs) * (99 - 2 * pairs)")
    sbml.reaction("part", {"pairs": 1}, {}, "pairs")
    assert len(sbml.spec()["transitions"]) == 3


def test_random_runs_have_the_drift_of_the_law():
    """From above its capacity the logistic law is a pure death process, whose mean is a matrix exponential."""
    from scipy.linalg import expm

    epispec.import_sbml(ROOT / "tests" / "cases" / "sbml" / "net_rate.xml", "model.yaml")
    x = np.arange(100, 151)
    deaths = 0.5 * x * (x / 100 - 1)
    mean = expm(2 * (np.diag(deaths[1:], -1) - np.diag(deaths)))[-1] @ x
    assert_mean(epispec.simulate("model.yaml", times=[2], runs=2000, seed=1, workers=1).counts.ravel(), mean)
