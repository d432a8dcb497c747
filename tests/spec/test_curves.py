"""Inputs and noise with strata, and inputs with a curve for each series. Each is compared with its plain twin."""

import copy
import json
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIR, faults, generated, model, refused, write

import epispec
from epispec.dynamics.stops import switch_times
from epispec.model.series_inputs import for_where, models_by, require_curves
from epispec.spec import limits
from epispec.spec.reader import read_spec

AGES = """
strata: {age: [young, old]}
compartments: {"S[age]": [900, 500], "I[age]": [20, 10]}
parameters: {"beta[age]": [0.5, 0.3], sigma: 0.05}
constants: {"k[age]": [1, 2], "gamma[age]": [0.2, 0.25]}
infected: [I]
inputs:
  m[a in age]: {file: m.csv, column: m, interpolation: linear}
  w[age]: {times: [0, 4], values: {old: [1, 3], young: [2, 1]}}
noise:
  beta[a in age]: sigma * k[a]
  gamma[old]: 0.02
transitions:
  hit[a in age]: {from: "S[a]", to: "I[a]", per_capita: "beta[a] * m[a] * I / N"}
  end[a in age]: {from: "I[a]", per_capita: "gamma[a] * w[a]"}
"""
WRITTEN_OUT = """
compartments: {S_young: 900, S_old: 500, I_young: 20, I_old: 10}
parameters: {beta_young: 0.5, beta_old: 0.3, sigma: 0.05}
constants: {gamma_young: 0.2, gamma_old: 0.25}
infected: [I_young, I_old]
inputs:
  m_young: {times: [0, 6], values: [1, 2], interpolation: linear}
  m_old: {times: [-1, 3, 8], values: [3, 0.5, 1], interpolation: linear}
  w_young: {times: [0, 4], values: [2, 1]}
  w_old: {times: [0, 4], values: [1, 3]}
noise: {beta_young: sigma, beta_old: 2 * sigma, gamma_old: 0.02}
transitions:
  hit_young: {from: S_young, to: I_young, per_capita: beta_young * m_young * (I_young + I_old) / N}
  hit_old: {from: S_old, to: I_old, per_capita: beta_old * m_old * (I_young + I_old) / N}
  end_young: {from: I_young, per_capita: gamma_young * w_young}
  end_old: {from: I_old, per_capita: gamma_old * w_old}
"""
LONG = "time,age,m\n3,old,0.5\n0,young,1\n6,young,2\n-1,old,3\n8,old,1\n"
long = pytest.mark.long


def twins(change=lambda text: text):
    write("m.csv", LONG)
    return model(change(AGES)), model(change(WRITTEN_OUT))


def numbers(result):
    return result.to_frame().to_numpy(dtype=float)


@pytest.mark.parametrize(
    "method", ["ode", "diffusion", *(pytest.param(m, marks=long) for m in ("lna", "ssa", "tau", "binomial", "sde"))]
)
def test_strata_simulate_as_the_model_written_out(method):
    found = [numbers(epispec.simulate(own, until=9, method=method, runs=3, seed=1)) for own in twins()]
    np.testing.assert_allclose(*found, rtol=1e-6)


@long
@pytest.mark.parametrize("method", ["lna", "log-lna", "ode", "particle"])
def test_strata_have_the_likelihood_of_the_model_written_out(method):
    def observed(text):
        return text + f"observations: {{y: {{distribution: poisson, mean: '{'I[old]' if text is AGES else 'I_old'}'}}}}"

    write("y.csv", "time,y\n1,14\n2,15\n5,9\n7,6\n")
    seed = {"seed": 1} if method == "particle" else {}
    first, second = (epispec.loglik(own, "y.csv", method=method, **seed).to_dict()["loglik"] for own in twins(observed))
    assert first == pytest.approx(second, rel=1e-6)


@long
def test_thresholds_on_the_counts_and_on_an_input_meet_the_same_curves():
    def limited(text):
        text = text.replace("m[a] * I / N", "m[a] * I / N * (0.1 if I > 35 else 1) * (1 + (m[a] > 1.5))")
        return re.sub(r"(m_\w+) \* \(I_y.*N", r"\g<0> * (0.1 if I_young + I_old > 35 else 1) * (1 + (\1 > 1.5))", text)

    found = [numbers(epispec.simulate(own, until=9, method="lna")) for own in twins(limited)]
    np.testing.assert_allclose(*found, rtol=1e-5)


def test_the_module_and_show_agree_with_the_model_written_out():
    write("m.csv", LONG)
    specs = write("ages.yaml", AGES), write("plain.yaml", WRITTEN_OUT)
    ours, theirs = map(generated, specs)
    assert (ours.FORMAT, theirs.FORMAT) == (3, 1)
    for function in ("density_rates", "drift", "diffusion", "drift_jacobian"):
        for t in (-5, 2, 4, 7, 20):
            arguments = t, [0.4, 0.3, 0.02, 0.05], [0.5, 0.3, 0.05]
            np.testing.assert_allclose(getattr(ours, function)(*arguments), getattr(theirs, function)(*arguments))
    first, second = (json.loads(epispec.show(own, format="json"))["R0"] for own in specs)
    assert first == pytest.approx(second)
    text = epispec.show(specs[0])
    assert "m[a] = a linear function of t" in text and "Each beta[a] has its own environmental noise" in text
    assert r"m_{a} &= \text{a linear function of } t" in epispec.show(specs[0], format="latex")


def test_an_export_has_each_cell_s_curve(caplog):
    pytest.importorskip("libsbml")
    ours, theirs = twins()
    epispec.export_sbml(ours, "ages.xml")
    assert "noise on beta and gamma" in caplog.text
    back = model(epispec.import_sbml("ages.xml"))
    assert back.initial_counts(back.values()).tolist() == [900, 500, 20, 10]
    t, x = np.linspace(0, 9, 19), np.array([[800.0], [400], [30], [20]])
    np.testing.assert_allclose(back.rates(t, x, back.values()), theirs.rates(t, x, theirs.values()))


def curves(line, table="", by=()):
    text = f"{SIR}strata: {{age: [young, old], sex: [f, m]}}\ninputs:\n  {line}\n"
    return read_spec(text, "spec.yaml", lambda name: (name, table), by).inputs[0]


@pytest.mark.parametrize(
    ("line", "table"),
    [
        ("u[age, sex]: {times: [0], values: [[[1], [2]], {m: [4], f: [3]}]}", ""),
        ("u[age, sex]: {file: f, column: c}", "Sex,time,c,age\nm,0,4,old\nf,0,3,old\nf,0,1,young\nm,0,2,young"),
        ("u[age, sex]: {file: f}", "day,x,y,u\n0,m,old,4\n0,f,old,3\n0,f,young,1\n0,m,young,2"),
        ("u[age, sex]: {file: f}", "age,day,m,f\nold,0,4,3\nyoung,0,2,1"),
        ("u[a in age, b in age]: {file: f}", "t,b,a,u\n0,old,young,2\n0,old,old,4\n0,young,old,3\n0,young,young,1"),
    ],
)
def test_every_form_gives_the_cells_in_order(line, table):
    assert [(own.times, own.values) for own in curves(line, table).curves] == [((0,), (n,)) for n in (1, 2, 3, 4)]


@pytest.mark.parametrize(
    ("line", "table", "code", "words"),
    [
        ("u[age]: {times: [0, 1], values: [1, 2]}", "", "E151", "a list of values for each of young and old"),
        ("u: {times: [0], values: [[1]]}", "", "E151", "one list"),
        ("u[age]: {times: [0], values: {young: [1]}}", "", "E142", "2 entries"),
        ("u[age]: {times: [0], values: [[1], [1, 2]]}", "", "E151", "1 times and 2 values"),
        ("u: {file: f}", "t,u\n0,1", "E151", "incomplete"),
        ("u[age]: {file: f}", "t,young\n0,1", "E142", "no column 'old'"),
        ("u[age]: {file: f, column: u}", "t,u\n0,1", "E142", "labels of age"),
        ("u[age]: {file: f}", "t,age,u\n0,young,1\n0,olde,1", "E142", "Did you mean 'old'"),
        ("u[age]: {file: f}", "t,age,u\n0,young,1", "E142", "no rows for 'old'"),
        ("u[age]: {file: f}", "t,p,age,u\n0,A,old,1\n0,A,young,1\n0,B,old,1", "E142", "where 'p' is 'B'"),
        ("u: {file: f, column: u}", "t,u\n0,1\n0,2", "E151", "f:3"),
        ("u: {file: f, column: u}", "t,u,w\n0,1,5\n0,2,6", "E151", "f:3"),
        ("u: {file: f, column: u}", "t,u,w\n0,1,0\n1,2,0\n1,2,1\n2,1,1", "E151", "f:4"),
        ("u: {file: f, column: u}", "w,t,u\n0.5,0,1\n0.5,1,2\n0.7,1,2", "E151", "f:4"),
        ("u: {file: f, column: u}", "t,u,note\n0,1,\n1,2,\n1,3,revised", "E151", "f:4"),
        ("u: {file: f, column: u}", ",t,u\n0,0,1\n1,0,2", "E151", "f:3"),
        ("u: {file: f, column: u}", "p,t,u\nA,0,1\nA,1,1\nB,0,1\nB,1,1\nB,1,2", "E151", "f:6"),
    ],
)
def test_bad_inputs_are_refused(line, table, code, words):
    with refused(code, words):
        curves(line, table)


@pytest.mark.parametrize(
    ("noise", "code", "words"),
    [
        ("{beta: 1, 'beta[old]': 1}", "E153", "twice"),
        ("{'beta[a in age]': 'beta[a]'}", "E153", "own intensity"),
        ("{beta: k}", "E153", "adds up"),
        ("{'beta[child]': 1}", "E141", "'child'"),
        ("{'beta[old': 1}", "E141", "brackets"),
        ("{'sigma[old]': 1}", "E141", "no strata"),
        ("{'I[old]': 1}", "E153", "is not one"),
    ],
)
def test_bad_noise_is_refused(noise, code, words):
    write("m.csv", LONG)
    (fault,) = faults(re.sub(r"noise:\n.*\n.*\n", f"noise: {noise}\n", AGES))
    assert fault.code == code and words in str(fault)


def test_noise_on_a_matrix_reaches_every_cell_once():
    more = "strata: {g: [x, y]}\nconstants: {'C[g, g]': 1}\nnoise: {'C[x, b in g]': 1, 'C[y, y]': 2, gamma: 3}"
    loaded = model(SIR + more)
    assert [(own.on, loaded.values()[own.intensity]) for own in loaded.metadata.noise] == [
        (2, 1),
        (3, 1),
        (5, 2),
        (1, 3),
    ]
    assert len(model(SIR + more.partition("noise")[0] + "noise: {C: 1}").metadata.noise) == 4


DRIVEN = """
compartments: {X: 0}
population: 10
parameters: {a: 1}
constants: {b: 1}
inputs:
  u: {file: towns.csv, column: u, interpolation: linear}
  v: {file: towns.csv, column: v}
transitions:
  by_u: {to: X, rate: a * u}
  by_v: {to: X, rate: b * v}
"""
TOWNS = "Town Name,time,u,v\n01,0,1,5\n01,4,3,6\n1,0,2,7\n1,1,0,8\nSt Ives,10,4,9\n"
APART = "Town Name,time,u,v\n01,0,1,5\n01,4,3,6\n1,5,2,7\n1,6,0,8\n"


def driven(table, text=DRIVEN):
    write("towns.csv", table)
    return model(text)


def inputs_at(loaded, t):
    return loaded.rates(t, np.zeros(1), loaded.values()).tolist()


def test_each_series_has_its_curves_and_only_its_own_stops():
    loaded = driven(TOWNS)
    choose = models_by(loaded, "town_name")
    for label, area, stops in (("01", 8 + 20, [4]), ("1", 1 + 31, [1]), ("St Ives", 16 + 36, [10])):
        chosen = choose(label)
        assert chosen.module is loaded.module and switch_times(chosen, chosen.values(), 0, 20).tolist() == stops
        assert numbers(epispec.simulate(chosen, times=[4], method="ode"))[0, -1] == pytest.approx(area)
    with refused("E154", "towns.csv", "'001'"):
        choose("001")


def test_the_choice_outlives_every_copy():
    chosen = models_by(driven(TOWNS), "Town Name")("1")
    copies = pickle.loads(pickle.dumps(chosen)), copy.copy(chosen), copy.deepcopy(chosen), chosen.at(np.ones(1))
    for own in (*copies, chosen.with_values({"N": 5}), chosen.dated(np.datetime64("2020-01-01"))):
        require_curves(own)
        assert inputs_at(own, 0.5) == [1, 7]


def test_a_model_with_no_choice_is_shown_but_not_run():
    loaded = driven(TOWNS)
    assert epispec.check("model.yaml") == [] and "These numbers use that of '01'" in epispec.show(loaded)
    assert generated("model.yaml").drift(2, [0], [1]).tolist() == [0.7]
    for method in ("ode", "lna", "ssa"):
        with refused("E155", "towns.csv", '--by "Town Name"', '--where "Town Name=01"'):
            epispec.simulate(loaded, until=1, method=method)
    assert models_by(loaded, "region")("any") is loaded and for_where(loaded, {"time": 0}) is loaded


@pytest.mark.parametrize("source", ["model.yaml", "stored.py"])
def test_series_whose_times_never_meet_are_split_on_request(source):
    text = DRIVEN + "definitions: {day: day_of_year}\n"
    write("stored.py", driven(APART, text).text)
    loaded = epispec.load(source, parameters={"a": 2, "b": 3, "N": 7}).dated(np.datetime64("2020-03-01"))
    require_curves(loaded)
    chosen, other = map(models_by(loaded, "townname"), ("01", "1"))
    assert [inputs_at(own, 9) for own in (loaded, chosen, other)] == [[0, 24], [6, 18], [0, 24]]
    assert inputs_at(other, 0) == [4, 21] and models_by(loaded, "townname")("1").module is chosen.module
    assert (chosen.hash, chosen.overrides, chosen.is_dated) == (loaded.hash, loaded.overrides, True)
    assert chosen.scale(chosen.values()) == 7 and "These numbers use that of '1'" in epispec.show(other)
    assert chosen.given[chosen.metadata.calendar.at] == loaded.given[loaded.metadata.calendar.at]


def test_where_picks_a_curve_as_it_picks_rows(caplog):
    assert inputs_at(for_where(driven(TOWNS), {"sex": "f", "town name": "st ives"}), 0) == [4, 9]
    assert inputs_at(for_where(driven(APART), {"Town Name": 1}), 0) == [2, 7]
    with refused("E154", "'Leeds'"):
        for_where(driven(APART), {"Town Name": "Leeds"})
    single = driven("town,time,u,v\nHull,0,1,2\n")
    assert for_where(single, {"town": "Leeds"}) is single and "is for 'Hull'" in caplog.text
    with refused("E154", "'Leeds'"):
        models_by(single, "town")("Leeds")


def test_a_coarser_column_leaves_the_choice_of_a_finer_one():
    loaded = driven("land,town,time,u,v\nA,x,0,1,1\nA,y,1,2,2\nB,z,2,3,3\n")
    first = models_by(for_where(loaded, {"land": "A"}), "town")("x")
    assert inputs_at(first, 5) == inputs_at(for_where(first, {"land": "A"}), 5) == [1, 1]


def test_series_combine_with_strata_and_reach_the_start():
    rows = "".join(f"{t},{age},{m}0,B\n" for t, age, m in (row.split(",") for row in LONG.split()[1:]) if "." not in m)
    write("m.csv", "time,age,m,town\n" + LONG.partition("\n")[2].replace("\n", ",A\n") + rows)
    late = "observations: {'y[a in age]': {distribution: poisson, mean: 'incidence(hit[a])', delay: "
    choose = models_by(model(AGES + late + "{mean: 1, stages: 1, past_growth: 0}}}"), "town")
    for label, m in (("A", [1, 3 - 2.5 / 4]), ("B", [10, 30 - 20 / 9])):
        chosen = choose(label)
        hits = np.array([0.5 * 900, 0.3 * 500]) * m * 30 / 1430
        np.testing.assert_allclose(chosen.initial_counts(chosen.values())[-2:], hits)


def test_an_export_needs_a_chosen_series():
    pytest.importorskip("libsbml")
    loaded = driven(TOWNS)
    with refused("E155", "SBML"):
        epispec.export_sbml(loaded)
    epispec.export_sbml(models_by(loaded, "Town Name")("1"), "one.xml")
    assert inputs_at(model(epispec.import_sbml("one.xml")), 0.5) == [1, 7]


@long
def test_many_series_may_pass_the_limit_of_one_curve(caplog, recwarn):
    points = limits.INPUT_POINTS // 2 - 1
    rows = (f"s{series},{t},{series + t % 2},0\n" for series in range(5) for t in range(points))
    choose = models_by(driven("town,time,u,v\n" + "".join(rows)), "town")
    for series in range(5):
        found = numbers(epispec.simulate(choose(f"s{series}"), times=[4], method="ode"))
        assert found[0, -1] == pytest.approx(4 * series + 2)
    assert "cannot be cached" not in caplog.text and not recwarn


@settings(max_examples=15)
@given(
    st.dictionaries(st.sampled_from(["01", "1", "a b"]), st.sets(st.integers(-3, 3), min_size=1), min_size=1),
    st.randoms(),
)
def test_rows_in_any_order_reach_their_series(series, chance):
    rows = [f"{t},{t + len(label)},{label}" for label, times in series.items() for t in times]
    table = "\n".join(["time,u,place", *chance.sample(rows, len(rows))])
    found = curves("u: {file: f, column: u}", table, ["Place"])
    assert {label: (own.times, own.values) for label, own in zip(found.series, found.curves, strict=True)} == {
        label: (tuple(sorted(times)), tuple(t + len(label) for t in sorted(times))) for label, times in series.items()
    }


def test_per_series_is_shown_and_noted(caplog):
    loaded = model(SIR.replace("beta: 0.5", "beta: {value: 0.5, per_series: true}"))
    assert loaded.module.FORMAT == 3 and "beta = 0.5    (per series)\n  gamma = 0.25\n" in epispec.show(loaded)
    assert json.loads(epispec.show(loaded, format="json"))["per_series"] == ["beta"]
    assert "Each series of a panel has its own beta." in epispec.show(loaded, format="latex")
    pytest.importorskip("libsbml")
    epispec.export_sbml(loaded)
    assert "per_series" in caplog.text
