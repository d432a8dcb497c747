"""`lna` and `contrast` on fully observed counts."""

import itertools

import numpy as np
import pandas as pd
import pytest
from references import assert_peak, sir_contrast, sir_lna_loglik
from support import SIR, cli, cli_json, model, outbreak, refused, values, write

import epispec

METHODS = ["lna", "contrast"]


def test_eyam_from_a_generated_module():
    assert cli("compile", "eyam", "-o", "eyam_model.py").status == 0
    lna = cli_json("fit", "eyam_model.py", "eyam.csv")
    assert (lna["method"], lna["converged"], lna["parameters"]) == ("lna", True, ["beta", "gamma"])
    assert [lna["estimates"][n]["value"] for n in ("beta", "gamma")] == pytest.approx([5.10895, 3.24386], abs=5e-5)
    assert lna["loglik"] == pytest.approx(-41.5955, abs=5e-5)
    contrast = cli_json("fit", "eyam_model.py", "eyam.csv", "--method", "contrast")["estimates"]
    assert [contrast[n]["value"] for n in ("beta", "gamma")] == pytest.approx([4.33105, 3.33116], abs=5e-5)
    assert [contrast[n]["se"] for n in ("beta", "gamma")] == pytest.approx([0.4969, 0.3806], abs=5e-5)


def test_irregular_times_and_rates_that_vary_agree_with_scipy():
    seasonal = model(SIR.replace("beta * S", "beta * (1 + sin(t) / 2) * S"))
    data = epispec.simulate("sir", times=[0, 1, 4.5, 7, 12, 13, 20, 31], seed=3).to_frame()

    def wave(beta):
        return lambda t: beta * (1 + np.sin(t) / 2)

    fit = epispec.fit(seasonal, data)
    assert fit.loglik == pytest.approx(sir_lna_loglik(data, wave(values(fit)["beta"]), values(fit)["gamma"], 1000))
    assert_peak(lambda beta, gamma: sir_lna_loglik(data, wave(beta), gamma, 1000), fit)
    contrast = epispec.fit(seasonal, data, method="contrast")
    assert_peak(lambda beta, gamma: -sir_contrast(data, wave(beta), gamma, 1000), contrast)


def test_standard_errors_are_the_curvature_and_definitions_follow_the_delta_method():
    data = outbreak(every=5)
    fit = epispec.fit("sir", data, method="lna", level=0.9)
    beta, gamma, step = values(fit)["beta"], values(fit)["gamma"], 1e-3
    bend = sum(w * sir_lna_loglik(data, beta + k * step, gamma, 1000) for k, w in ((-1, 1), (0, -2), (1, 1)))
    assert np.linalg.inv(fit.covariance)[0, 0] == pytest.approx(-bend / step**2, rel=1e-3)
    slope = np.array([1 / gamma, -beta / gamma**2])
    assert fit.estimates["R0"].se == pytest.approx(np.sqrt(slope @ fit.covariance @ slope))
    r0 = epispec.fit("sir", data, method="contrast", level=0.9).estimates["R0"]
    assert (r0.lower, r0.upper) == pytest.approx((r0.value - 1.6448536 * r0.se, r0.value + 1.6448536 * r0.se))


@pytest.mark.parametrize("method", METHODS)
def test_the_coordinates_do_not_matter(method):
    data = outbreak(until=120, every=4)  # it ends in the absorbing state
    assert data["I"].iloc[-2] == 0
    reduced = model("population: 1000" + SIR.replace(", R: 0", "").replace("to: R, ", ""))
    expected = values(epispec.fit("sir", data, method=method))["R0"]
    for spec, columns in [("sir", "SI"), ("sir", "SR"), ("sir", "RI"), (reduced, "SI")]:
        found = epispec.fit(spec, data[["time", *columns]], method=method)
        assert values(found)["R0"] == pytest.approx(expected, rel=1e-5)


def test_an_absorbing_state_adds_nothing():
    data = outbreak(until=200, every=4)
    fit = epispec.fit("sir", data)
    assert fit.loglik == pytest.approx(sir_lna_loglik(data, values(fit)["beta"], values(fit)["gamma"], 1000))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("spec", "every"), [("sir", 1), ("sir", 8), ("seir", 4)])
def test_a_start_ten_times_off_finds_the_same_optimum(spec, every, method):
    loaded, data = epispec.load(spec), outbreak(spec, every=every)
    expected = values(epispec.fit(loaded, data, method=method))
    for factors in itertools.product([0.1, 10], repeat=len(loaded.parameters)):
        start = dict(zip(loaded.parameters, loaded.theta * factors, strict=True))
        assert values(epispec.fit(loaded, data, method=method, parameters=start)) == pytest.approx(expected, rel=1e-4)


def test_series_pool_from_a_run_column_or_from_files():
    data = outbreak(runs=3, every=5)
    fit = epispec.fit("sir", data)
    runs = [frame for _, frame in data.groupby("run")]
    assert_peak(lambda beta, gamma: sum(sir_lna_loglik(frame, beta, gamma, 1000) for frame in runs), fit)
    for number, frame in enumerate(runs):
        frame.drop(columns="run").to_csv(f"{number}.csv", index=False)
    assert values(epispec.fit("sir", ["0.csv", "1.csv", "2.csv"])) == pytest.approx(values(fit))


def test_a_fixed_parameter_is_held():
    data = outbreak(every=5)
    fit = epispec.fit("sir", data, fix={"gamma": 0.3})
    assert (fit.parameters, list(fit.estimates), fit.fixed) == (["beta"], ["beta", "R0"], {"gamma": 0.3})
    assert_peak(lambda beta: sir_lna_loglik(data, beta, 0.3, 1000), fit)
    with refused("E201", "Did you mean 'gamma'?"):
        epispec.fit("sir", data, fix={"gama": 0.3})
    with refused("E221"):
        epispec.fit("sir", data, fix=["beta", "gamma"])


def test_a_stiff_model_is_fitted():
    stiff = model("""
        compartments: {A: 5000, B: 5000}
        parameters: {decay: 0.2}
        transitions:
          there: {from: A, to: B, per_capita: 1e5}
          back: {from: B, to: A, per_capita: 1e5}
          loss: {from: B, per_capita: decay}
    """)
    totals = 10_000 * np.exp(-0.05 * np.arange(4))
    fit = epispec.fit(stiff, pd.DataFrame({"time": range(4), "A": totals / 2, "B": totals / 2}))
    assert fit.converged and values(fit)["decay"] == pytest.approx(0.1, rel=2e-3)


@pytest.mark.parametrize(
    ("rows", "code", "words"),
    [
        ("0,990,10\n1,980,15\n2,985,9", "E408", "data.csv:4: error E408: S rises from 980 to 985"),
        ("0,990,10\n1,980,25", "E407", "data.csv:3"),
        ("0,990,10\n1,980,15\n1,970,15", "E404", "data.csv:4"),
        ("0,990,10\n1,980,-1", "E406", "data.csv:3"),
        ("0,990,10\n1,980,many", "E403", "data.csv:3"),
        ("0,990,10\n1,985,0\n2,980,3", "E409", "data.csv:4"),
    ],
)
def test_impossible_rows_are_named(rows, code, words):
    with refused(code, words):
        epispec.fit("sir", write("data.csv", "time,S,I\n" + rows))


def test_a_table_of_another_population_is_refused():
    data = outbreak(parameters={"N": 500})
    with refused("E407", "--set N"):
        epispec.fit("sir", data)
    assert epispec.fit("sir", data, parameters={"N": 500}).converged
