"""Strata, tables, stages and the next-generation number."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import SIR, assert_law, faults, generated, model, outbreak, refused, shared, values, write

import epispec

TWO = """
strata: {age: [young, old]}
constants:
  C[age, age]: [[2, 3], [1, 0.5]]
  size[age]: {old: 3000, young: 1000}
compartments:
  S[a in age]: size[a] - I[a]
  I[age]: [5, 20]
  R: 0
parameters:
  beta: 0.2
  gamma[age]: [0.25, 0.4]
infected: [I]
transitions:
  infection[a in age]:
    from: S[a]
    to: I[a]
    per_capita: beta * sum(C[a, b] * I[b] / size[b] for b in age)
  removal[age]:
    from: I[age]
    to: R
    per_capita: gamma[age]
"""
BY_HAND = """
compartments: {S1: 995, S2: 2980, I1: 5, I2: 20, R: 0}
parameters: {beta: 0.2, g1: 0.25, g2: 0.4}
transitions:
  i1: {from: S1, to: I1, per_capita: beta * (2 * I1 / 1000 + 3 * I2 / 3000)}
  i2: {from: S2, to: I2, per_capita: beta * (I1 / 1000 + 0.5 * I2 / 3000)}
  r1: {from: I1, to: R, per_capita: g1}
  r2: {from: I2, to: R, per_capita: g2}
"""


@pytest.mark.parametrize("method", ["ssa", "tau", "binomial", "diffusion", "ode", "lna"])
def test_a_stratified_spec_is_the_one_written_by_hand(method):
    ours, by_hand = (epispec.simulate(model(text), method=method, until=20, dt=0.05, seed=1) for text in (TWO, BY_HAND))
    assert ours.compartments == ("S[young]", "S[old]", "I[young]", "I[old]", "R")
    np.testing.assert_allclose(ours.counts, by_hand.counts, rtol=1e-7)


@pytest.mark.parametrize("method", ["lna", "contrast", "martingale", "mle"])
def test_and_so_are_its_fits(method):
    fits = [
        epispec.fit(spec, outbreak(spec, until=30, events=method == "mle"), method=method, intervals="wald").to_frame()[
            :3
        ]
        for spec in map(model, (TWO, BY_HAND))
    ]
    assert list(fits[0].index) == ["beta", "gamma[young]", "gamma[old]"]
    np.testing.assert_allclose(*fits, rtol=1e-4)
    ours, by_hand = (generated(model(text)) for text in (TWO, BY_HAND))
    arguments = (0, [0.2, 0.5, 0.05, 0.1, 0.15], [0.3, 0.2, 0.1])
    np.testing.assert_allclose(ours.drift_jacobian(*arguments), by_hand.drift_jacobian(*arguments))


def test_summed_data_and_r0_with_its_interval():
    spec = model(TWO)
    data = outbreak(spec, until=40, every=4, incidence=True)
    summed = pd.DataFrame(
        {
            "time": data["time"],
            "I": data["I[young]"] + data["I[old]"],
            "infection": data.filter(like="infection").sum(axis=1),
        }
    )
    fit = epispec.fit(spec, summed, fix="gamma[old]")
    observed = (
        BY_HAND
        + "observations:\n  I: {distribution: exact, value: I1 + I2}\n"
        + "  infection: {distribution: exact, value: incidence(i1) + incidence(i2)}\n"
    )
    assert fit.loglik == pytest.approx(epispec.fit(model(observed), summed, fix="g2").loglik)

    def r0(beta, gamma):
        return np.linalg.eigvals(beta * np.array([[2, 1], [3, 0.5]]) / [gamma, 0.4]).real.max()

    at = np.array([values(fit)[name] for name in fit.parameters])
    slope = optimize.approx_fprime(at, lambda theta: r0(*theta))
    found = fit.estimates["R0"]
    assert (found.value, found.se) == pytest.approx((r0(*at), np.sqrt(slope @ fit.covariance @ slope)), rel=1e-4)
    assert found.lower < found.value < found.upper
    root = "definitions:\n  R0: beta * (1 / g1 + 0.25 / g2 + sqrt((1 / g1 - 0.25 / g2)^2 + 3 / (g1 * g2)))"
    written = epispec.fit(model(observed + root), summed, fix="g2").estimates["R0"]
    assert (found.lower, found.upper) == pytest.approx((written.lower, written.upper), rel=1e-3)
    with refused("E408", "S rises"):
        epispec.fit(spec, pd.DataFrame({"time": [1, 2], "S": [3900, 3910]}))


@pytest.mark.parametrize("table", ["[[0, 3], [1, 0]]", "{file: wide.csv}", "{file: long.csv}", "{file: r.csv}"])
def test_a_matrix_is_read_by_rows_and_matched_by_label(table):
    write("wide.csv", "group;02;01001\n02;0;1\n01001;3;0")
    write("long.csv", "of,with,contacts\n02,02,0\n02,01001,1\n01001,02,3\n01001,01001,0")
    write("r.csv", '"01001" "02"\n"01001" 0 3\n"02" 1 0')
    spec = model(f"""
        strata: {{area: [01001, 02]}}
        constants:
          C[area, area]: {table}
        compartments:
          I[area]: [0, 10]
        definitions:
          force[a in area]: sum(C[a, b] * I[b] for b in area)
          last: I[02] + I
        outputs: [force, last]
        transitions:
          none[area]: {{from: "I[area]", per_capita: 0}}
    """)
    for method in ("ssa", "ode"):
        frame = epispec.simulate(spec, method=method, until=0).to_frame()
        assert frame[["force[01001]", "force[02]", "last"]].iloc[0].tolist() == [30, 0, 20]


def test_several_strata_with_migration_and_events():
    spec = model("""
        strata: {age: [young, old], town: [a, b, c]}
        constants:
          M[town, town]: [[0, 1, 0], [0, 0, 0], [0, 0, 0]]
        compartments:
          S[age, town]: 100
          V[age, town]: 0
        events:
          - {at: 0, from: S, to: V, fraction: 0.5}
          - {at: 1, set: {"V[old, c]": 7}}
        transitions:
          move[x in age, u in town, v in town]:
            from: S[x, u]
            to: S[x, v]
            per_capita: M[u, v]
    """)
    found = epispec.simulate(spec, method="ode", times=[1]).to_frame().iloc[0]
    assert found[["S[old,a]", "S[young,b]", "V[old,b]", "V[old,c]"]].tolist() == pytest.approx(
        [50 / np.e, 100 - 50 / np.e, 50, 7]
    )


@pytest.mark.parametrize("exit_rate", ["per_capita: 0.5", "rate: 0.5 * E"])
def test_stages_give_an_erlang_stay_and_death_acts_on_each(exit_rate):
    spec = model(f"""
        compartments: {{E: 1, I: 0, J: 0}}
        stages: {{E: 3}}
        transitions:
          onset: {{from: E, to: I, {exit_rate}}}
          other: {{from: E, to: J, per_capita: 0.25}}
          death: {{from: E, per_capita: 0.1, any_stage: true}}
    """)
    frame = epispec.simulate(spec, method="lna", times=[2, 200], incidence=True).to_frame()
    staying, surviving = stats.gamma.sf(2, 3, scale=1 / 2.25) * np.exp(-0.2), (2.25 / 2.35) ** 3
    assert list(frame)[2:8] == ["E", "I", "J", "onset", "other", "death"]
    assert [frame["E"][0], frame["E_sd"][0] ** 2] == pytest.approx([staying, staying * (1 - staying)])
    assert [frame["I"][1], frame["death"].sum()] == pytest.approx([surviving * 2 / 3, 1 - surviving])
    assert_law(epispec.simulate(spec, times=[2], runs=20_000, seed=1).counts[:, 0, 0], [1 - staying, staying])


@pytest.mark.parametrize(
    ("spec", "formula", "value"),
    [
        (SIR.replace("R0: beta / gamma", "foi: beta * I / N").replace("beta * S * I / N", "foi * S"), "beta/gamma", 2),
        (SIR.replace("R0: beta / gamma", "").replace("990", "490").replace("R: 0", "R: 500"), "beta/(2*gamma)", 1),
        (SIR.replace("R0: beta / gamma", "") + "stages: {I: 3}", "beta/gamma", 2),
        (SIR.replace("beta / gamma", "7 * beta"), "7*beta", 3.5),
        (
            TWO.replace("infected: [I]", ""),
            None,
            0.2 * np.linalg.eigvals(np.array([[2, 1], [3, 0.5]]) / [0.25, 0.4]).max(),
        ),
    ],
    ids=range(5),
)
def test_the_next_generation_number(spec, formula, value):
    shown = json.loads(epispec.show(model(spec + "\ninfected: [I]"), format="json"))
    assert (shown["R0_formula"], shown["R0"]) == (formula, pytest.approx(value))


@pytest.mark.parametrize(("groups", "eigenvalue"), [(3, 11.677), (16, 12.243)])
def test_r0_and_final_sizes_on_the_polymod_matrices(groups, eigenvalue):
    matrix, table = (shared(f"contacts/uk_polymod_{kind}_{groups}.csv") for kind in ("matrix", "groups"))
    contacts, sizes = pd.read_csv(matrix, index_col=0), pd.read_csv(table)["population_2020"].to_numpy()
    text = Path(epispec.new("age", example="age_seir")).read_text()
    text = text.replace("[child, adult, senior]", str(list(contacts.index)))
    text = text.replace("[20000, 60000, 20000]", f"{{file: {json.dumps(str(table))}, column: population_2020}}")
    spec = model(
        text[: text.index("  C[age, age]:")]
        + f"  C[age, age]: {{file: {json.dumps(str(matrix))}}}\n"
        + text[text.index("compartments:") :]
    )
    assert json.loads(epispec.show(spec, format="json"))["R0"] == pytest.approx(0.16 * eigenvalue, abs=1e-4)
    share = optimize.fixed_point(
        lambda z: 1 - (1 - 20 / sizes) * np.exp(-0.16 * contacts.to_numpy() @ z), np.ones(groups), method="iteration"
    )
    np.testing.assert_allclose(
        epispec.simulate(spec, method="ode", times=[2000]).counts[0, 0, -groups:], sizes * share, rtol=1e-6
    )


@pytest.mark.long
def test_the_bundled_age_model_recovers_its_values_from_reported_cases():
    data = epispec.simulate("age_seir", until=140, every=7, observe=True, seed=1).to_frame().filter(regex="time|cases")
    fit, r0 = epispec.fit("age_seir", data), json.loads(epispec.show("age_seir", format="json"))["R0"]
    for name, true in {"beta": 0.04, "gamma": 0.25, "rho": 0.3, "R0": r0}.items():
        assert abs(values(fit)[name] - true) < 3.5 * fit.estimates[name].se < true / 2
    assert "E[child]_smoothed" in fit.states


@pytest.mark.parametrize(
    ("old", "new", "code", "words"),
    [
        ("[[2, 3], [1, 0.5]]", "[[2, 3], [1]]", "E142", "2 entries"),
        ("[[2, 3], [1, 0.5]]", "[2, 3]", "E142", "wrong shape"),
        ("[[2, 3], [1, 0.5]]", "{file: bad.csv}", "E142", "bad.csv:2: error E142: 'odl' is not a label"),
        ("[[2, 3], [1, 0.5]]", "{file: short.csv}", "E142", "no value for C[old, young]"),
        ("old: 3000", "odl: 3000", "E142", "Did you mean 'old'?"),
        ("C[a, b]", "C[a, c]", "E141", "'c in age'"),
        ("C[a, b]", "C[a]", "E141", "takes 2 indices"),
        ("from: S[a]", "from: S", "E141", "takes 1 indices"),
        ("for b in age", "for b in ages", "E140", "Did you mean 'age'?"),
        ("[young, old]", "[young, young]", "E140", "differ"),
        ("infected: [I]", "infected: [J]", "E122", "not a compartment"),
        ("infected: [I]", "stages: {I: 0}", "E106", "1 to 100"),
    ],
)
def test_bad_structure_is_refused(old, new, code, words):
    write("bad.csv", ",young,odl\nyoung,1,2\nold,3,4")
    write("short.csv", ",young,old\nyoung,1,2")
    (fault,) = faults(TWO.replace(old, new))
    assert fault.code == code and words in str(fault)


def test_a_model_past_the_limit_is_refused_before_it_is_expanded():
    labels = list(range(100))
    spec = f"strata: {dict.fromkeys('abcd', labels)}\ncompartments:\n  X[a, b, c, d]: 1\ntransitions: {{}}"
    assert "E102" in [fault.code for fault in faults(spec)]


def test_overlapping_values_survive_the_way_to_a_worker():
    spec = epispec.load(epispec.load(model(TWO), parameters={"gamma[old]": 1}), parameters={"gamma": 2})
    spec = epispec.load(spec, parameters={"gamma[old]": 3})
    assert pickle.loads(pickle.dumps(spec)).theta.tolist() == [0.2, 2, 3]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"per_capita: gamma}": 'rate: "min(gamma * I, 50)"}\nstages: {I: 3}'}, 2),
        (
            {
                "990, I: 10, R: 0": "300, I: 100, R: 600",
                "  removal": "  again: {from: R, to: I, rate: beta * R * I / N / 100}\n  removal",
            },
            0.812,
        ),
    ],
)
def test_r0_with_a_nonlinear_exit_and_with_reinfection(changes, expected):
    spec = SIR.replace("definitions: {R0: beta / gamma}", "infected: [I]")
    for old, new in changes.items():
        spec = spec.replace(old, new)
    assert json.loads(epispec.show(model(spec), format="json"))["R0"] == pytest.approx(expected)


@pytest.mark.parametrize("event", ['set: {"E[a]": "E[a]"}', 'from: "E[a]", to: "E[b]", fraction: 0.5'])
def test_events_do_not_restart_a_stay(event):
    spec = model(f"""
        strata: {{town: [a, b]}}
        compartments:
          E[town]: 100
        stages: {{E: 3}}
        events:
          - {{at: 1, {event}}}
        transitions:
          onset[town]: {{from: "E[town]", per_capita: 0.5}}
    """)
    left = epispec.simulate(spec, method="ode", times=[2]).counts.sum()
    assert left == pytest.approx(200 * stats.gamma.sf(2, 3, scale=2 / 3))
