"""An export has the spec's ODE path, both in libroadrunner and imported again."""

import numpy as np
import pytest
from support import ROOT, cli, refused, write

import epispec
from epispec.support.bundled import bundled_names

libsbml = pytest.importorskip("libsbml")

FORCED = """
time: {unit: week, start: 3}
population: 5000
constants: {I0: 10, day: 9.5}
compartments: {S: N - I0, I: I0, R: 0, V: I / 2}
parameters: {β: 0.6, gamma: {value: 1/5, bounds: [0.05, 2]}}
definitions:
  force: contact * β * I / N * (1 + 0.2 * cos(2 * pi * t / 7)) * (1 - 0.5 * (12.5 <= t < 15.5))
  ever: I + R
inputs:
  contact: {times: [5, 8, 20], values: [1, 0.6, 0.9]}
  care: {times: [4, 10, 18], values: [1, 2, 0.5], interpolation: linear}
events:
  - {at: 3, set: {I: I + 2}}
  - {at: day, from: S, to: V, fraction: 0.2}
  - {at: day, set: {I: I + V / 100, R: I}}
transitions:
  infection: {from: S, to: I, per_capita: force if t < 17 else force / 2}
  removal: {from: I, to: R, per_capita: gamma * care}
  pairing: {change: {V: -2, S: 1}, rate: "min(V, 50) * mod(-t, 40) / 400 + sqrt(V) / log(N)"}
outputs: [ever]
"""
STRUCTURED = """
strata: {age: [child, 65+]}
constants:
  size[age]: [2000, 8000]
  C[age, age]: [[8, 3], [1, 5]]
compartments:
  S[a in age]: size[a] - I[a]
  E[age]: 0
  I[age]: 10
  R: 0
stages: {E: 3, I: 2}
definitions:
  onsets[a in age]: 0.5 * E[a]
parameters: {beta: 0.1}
events:
  - {at: 6.5, from: S, to: R, fraction: 0.3}
transitions:
  infection[a in age]:
    from: S[a]
    to: E[a]
    per_capita: beta * sum(C[a, b] * I[b] / size[b] for b in age)
  onset[a in age]: {from: "E[a]", to: "I[a]", rate: "onsets[a]"}
  death[a in age]: {from: "E[a]", per_capita: 0.01, any_stage: true}
  removal[a in age]: {from: "I[a]", to: R, per_capita: 0.2 + I / N}
"""
EMPTY_TOWN = """
strata: {town: [old, new]}
constants:
  settlers[town]: [500, 0]
compartments:
  S[a in town]: settlers[a]
  I[a in town]: settlers[a] / 50
stages: {I: 2}
definitions:
  share[a in town]: I[a] / (S[a] + I[a])
events:
  - {at: 4.5, set: {"S[new]": 200, "I[new]": 3}}
transitions:
  infection[a in town]: {from: "S[a]", to: "I[a]", per_capita: "0.5 * share[a]"}
  recovery[a in town]: {from: "I[a]", to: "S[a]", rate: "0.2 * share[a] * (S[a] + I[a])"}
"""
WATCHED = """
time: {start: 2023-12-20}
strata: {age: [young, old]}
population: 2000
compartments:
  S[age]: 990
  I[a in age]: 10 * lift[a]
  V: 0
parameters: {beta: 0.4, gap: 2.5}
latent:
  x[a in age]: {start: -beta, start_sd: 0.2, drift: "(trend - x[a]) / 5", sd: 0.1}
  trend: {drift: -I / N}
definitions:
  lift[a in age]: exp(x[a])
events:
  - {at: 6.5, set: {V: 2 * V}}
  - {at: 1.5, every: gap, until: 2024-01-03, from: "S[old]", to: V, fraction: 0.1}
  - {at: 0, every: 2 * gap + 1.5, set: {V: V + 5}}
transitions:
  infection[a in age]: {from: "S[a]", to: "I[a]", per_capita: "beta * lift[a] * I / N"}
  removal[a in age]: {from: "I[a]", per_capita: 0.1 + day_of_year / 3650}
observations:
  cases: {distribution: poisson, mean: incidence(infection), delay: {mean: 4, stages: 2}, weekday: true}
"""
LATE = """
time: {unit: week, start: 3}
compartments: {E: 50, I: 0, D: 0}
stages: {E: 2}
parameters: {first: 3.1}
events:
  - {at: first, every: 0.1, until: 3.3, set: {D: D + 1}}
  - {at: 3.3, set: {D: 3 * D}}
  - {at: 4.25, every: 1/3, until: 9.9, set: {I: I / 2}}
transitions:
  onset: {from: E, to: I, per_capita: 0.3}
observations:
  cases: {distribution: poisson, mean: incidence(onset), delay: {mean: 2, stages: 2, past_growth: 0.1}}
"""
OWN = {"forced": FORCED, "structured": STRUCTURED, "empty_town": EMPTY_TOWN, "watched": WATCHED, "late": LATE}
LONG = ["late", "structured", *bundled_names()]
SPECS = [*(name for name in OWN if name not in LONG), *(pytest.param(name, marks=pytest.mark.long) for name in LONG)]
TIMES = np.arange(21.0)


def loaded(name):
    if name == "respiratory":  # its yearly cycle needs dates, which a fit takes from the table
        text = (ROOT / "specs" / "respiratory.yaml").read_text()
        return epispec.load(write("model.yaml", text.replace("{unit: day}", "{unit: day, start: 2023-10-01}")))
    return epispec.load(write("model.yaml", OWN[name]) if name in OWN else name)


def path(model):
    model = epispec.load(model)
    return epispec.simulate(model, times=model.start + TIMES, method="ode").to_frame()


def labels(text):
    """The spec's name for each species and each variable of a rate rule."""
    document = libsbml.readSBMLFromString(text)
    model = document.model
    latent = [model.getParameter(rule.getVariable()) for rule in model.getListOfRules() if rule.isRate()]
    return {each.getId(): each.getName() or each.getId() for each in (*model.getListOfSpecies(), *latent)}


def assert_close(theirs, model, names):
    ours = path(model)
    shown = [id for id in names if names[id] in ours]
    assert {names[id] for id in shown} == set(ours) - {"run", "time", "date", "Rt"}  # the built-in has no formula
    for id in shown:
        np.testing.assert_allclose(theirs[id], ours[names[id]], rtol=1e-4, atol=1e-3, err_msg=id)


@pytest.mark.parametrize("name", SPECS)
def test_libroadrunner_follows_the_same_path(name):
    roadrunner = pytest.importorskip("roadrunner")
    names = labels(text := epispec.export_sbml(model := loaded(name)))
    runner = roadrunner.RoadRunner(text)
    runner.integrator.relative_tolerance = 1e-10
    assert_close(runner.simulate(0, TIMES[-1], len(TIMES), list(names)), model, names)


@pytest.mark.parametrize("name", SPECS)
def test_the_round_trip_keeps_the_path_and_the_parameters(name):
    names = labels(epispec.export_sbml(model := loaded(name), "model.xml"))
    epispec.import_sbml("model.xml", "again.yaml")
    again = epispec.load("again.yaml")
    assert_close(path(again), model, names)
    kept = ["_weekday[" not in parameter for parameter in model.parameters]
    assert again.theta == pytest.approx(model.theta[kept]) and again.bounds == pytest.approx(model.bounds[kept])
    assert again.time_unit == model.time_unit


def test_set_values_reach_the_file():
    ran = cli("export", write("model.yaml", FORCED), "--set", "N=800", "--set", "β=0.3", "-o", "model.xml")
    assert ran.status == 0 and "binomial" in ran.err and "stands for 3" in ran.err
    assert cli("import", "model.xml", "-o", "again.yaml").status == 0
    again = epispec.load("again.yaml")
    assert again.theta[again.parameters.index("beta")] == 0.3
    expected = path(epispec.load("model.yaml", parameters={"N": 800, "β": 0.3}))
    assert expected["S"][0] == 790 and path(again)["S"].to_numpy() == pytest.approx(expected["S"], rel=1e-4)


@pytest.mark.parametrize(("name", "words"), [("sis_noise", "the noise on"), ("boarding_school", "observations")])
def test_what_sbml_cannot_hold_is_said(name, words):
    ran = cli("export", name)
    assert ran.status == 0 and "<sbml" in ran.out and words in ran.err


def test_chance_and_reports_are_left_out_by_name(caplog):
    text = epispec.export_sbml(loaded("watched"))
    assert all(words in caplog.text for words in ("the sd of x,", "the start_sd of x,", "left out: cases"))
    assert not any(word in text for word in ("delay", "week", "draw"))
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    assert document.getNumErrors(libsbml.LIBSBML_SEV_ERROR) == 0


DATED = """
compartments: {I: 10}
definitions: {season: 1 + day_of_year / 365}
transitions: {removal: {from: I, per_capita: RATE}}
observations: {cases: {distribution: poisson, mean: season * I}}
"""


def test_day_of_year_needs_a_date_only_where_a_run_reads_it():
    assert "day_of" not in epispec.export_sbml(write("model.yaml", DATED.replace("RATE", "0.1")))
    with refused("E204", "day_of_year", "time: {start:"):
        epispec.export_sbml(write("model.yaml", DATED.replace("RATE", "season")))


@pytest.mark.parametrize(("first", "count"), [(0.5, 13), (-2.5, 13), (-2.25, 13), (2.5, 11)])
def test_events_that_are_set_before_the_start_do_not_fire(first, count):
    roadrunner = pytest.importorskip("roadrunner")
    spec = """
        compartments: {X: 10}
        constants: {first: 1, once: 1}
        events: [{at: first, every: 1, until: 2.9, set: {X: X + 1}}, {at: once, set: {X: 0}}]
        transitions: {never: {to: X, rate: 0}}
    """
    text = epispec.export_sbml(write("model.yaml", spec), parameters={"first": first, "once": -1})
    assert roadrunner.RoadRunner(text).simulate(0, 5, 2, ["X"])[-1, 0] == count


@pytest.mark.parametrize(
    ("counts", "removal", "rate", "words"),
    [
        ("S: 9, I: 1, R: 0", "to: R", "S * I / (S + I + R)", None),
        ("S: 0, I: 0, R: 0", "to: R", "S * I / (S + I + R)", "at the start"),
        ("S: 9, I: 1, R: 0", "description: death", "S * I / (S + I + R)", "once a divisor empties"),
        ("S: 9, I: 1, R: 1", "description: death", "S * I / (S + I + R)", None),
        ("S: 9, I: 1, R: 0", "description: death", "S * I / (1 + I)", None),
        ("S: 9, I: 0, R: 0", "to: R", "S * I / (I + R)", "as it would a run of the spec"),
        ("S: 9, I: 0, R: 0", "to: R", "S * (I / (I + R) if I + R > 0 else 0)", None),  # the warning's remedy
    ],
)
def test_a_rate_that_can_be_0_over_0_is_warned_of(counts, removal, rate, words):
    spec = f"""
        compartments: {{{counts}}}
        transitions:
          infection: {{from: S, to: I, rate: {rate}}}
          removal: {{from: I, {removal}, per_capita: 0.2}}
    """
    ran = cli("export", write("model.yaml", spec))
    assert ran.status == 0
    assert ("In infection the rate is 0/0" in ran.err and words in ran.err) if words else "0/0" not in ran.err
