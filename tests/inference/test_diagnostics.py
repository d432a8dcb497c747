import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SIR, assert_moments, cli, cli_json, model, outbreak

import epispec

REPORTED = SIR + "observations:\n  cases: {distribution: poisson, mean: 0.5 * incidence(infection)}\n"
ARRIVALS = "compartments: {X: 0}\npopulation: 1\nparameters: {a: 30}\ntransitions:\n  arrival: {to: X, rate: a}\n"


def warns(fit):
    return any("vary more than the model allows" in warning for warning in fit.warnings)


def test_residuals_of_a_poisson_process_are_pearsons():
    counts = np.array([0, 28, 65, 90, 131])
    fit = epispec.fit(model(ARRIVALS), pd.DataFrame({"time": range(5), "X": counts}))
    rate = fit.estimates["a"].value
    pearson = (np.diff(counts) - rate) / np.sqrt(rate)
    assert fit.residuals["residual"].to_numpy() == pytest.approx(pearson, abs=1e-5)
    assert fit.dispersion == pytest.approx(pearson @ pearson / 3, rel=1e-4)
    assert fit.to_dict()["diagnostics"]["p_value"] == pytest.approx(stats.chi2.sf(pearson @ pearson, 3), abs=0.01)
    assert fit.aic == pytest.approx(2 - 2 * stats.norm.logpdf(np.diff(counts), rate, np.sqrt(rate)).sum(), abs=1e-4)


def test_rescaled_gaps_of_a_poisson_process():
    times = np.array([0.1, 0.25, 0.3, 0.9, 1.0])
    fit = epispec.fit(model(ARRIVALS), pd.DataFrame({"time": times, "transition": "arrival"}))
    assert fit.residuals["expected"].to_numpy() == pytest.approx(5 * times)
    scores = stats.norm.ppf(stats.expon.cdf(5 * np.diff(times, prepend=0)))
    assert fit.residuals["residual"].to_numpy() == pytest.approx(scores)


def test_a_networks_integrated_rates_by_hand():
    edges = pd.DataFrame({"source": list("aabcd"), "target": list("bccde")})
    cases = pd.DataFrame({"id": list("abcde"), "I": [0, 1, 2, 5, None], "R": [3, 4, 6, 7, None]})
    fit = epispec.fit(model(SIR.replace(" / N", "")), cases, network=edges)
    expected = fit.residuals.groupby("name")["expected"].apply(list)
    assert expected["infection"] == pytest.approx(np.array([2, 4, 7]) / 3)  # edge-days so far, times 3 / 9
    assert expected["removal"] == pytest.approx(np.array([6, 8, 11, 12]) / 3)


@pytest.mark.parametrize("method", ["lna", "contrast", "mle", "least-squares"])
def test_residuals_are_standard_under_the_model(method):
    big = SIR.replace("S: 990, I: 10", "S: 4900, I: 100")
    if method == "least-squares":
        spec = model(big + "noise: {beta: 0.05}\n")
        data = outbreak(spec, until=10, every=0.02, method="sde")
    else:
        spec = model(big)
        data = outbreak(spec, events=True) if method == "mle" else outbreak(spec, until=30, runs=8)
    fit = epispec.fit(spec, data, method=method)
    assert_moments(fit.residuals["residual"], 0, 1)
    assert not warns(fit)


@pytest.mark.parametrize("columns", [["S", "I"], ["cases"]])
def test_the_dispersion_warning_is_rare_on_sound_data(columns):
    spec = model(REPORTED)
    runs = outbreak(spec, until=60, every=2, runs=60, observe=True).groupby("run")
    fired = [warns(epispec.fit(spec, run[["time", *columns]], intervals="wald")) for _, run in runs]
    assert np.mean(fired) <= 0.05


@pytest.mark.parametrize("method", ["lna", "ode"])
def test_the_dispersion_warning_fires_on_extra_noise(method):
    noisy = model(REPORTED.replace("poisson", "negative_binomial, size: 2"))
    runs, spec = outbreak(noisy, until=50, every=2, runs=10, observe=True).groupby("run"), model(REPORTED)
    assert sum(warns(epispec.fit(spec, run[["time", "cases"]], method=method)) for _, run in runs) >= 9


def test_a_log_whose_rate_wanders_is_noticed():
    wavy = model(ARRIVALS.replace("rate: a", "rate: a * (1 + 0.8 * sin(t))"))
    log = outbreak(wavy, until=30, events=True)
    assert warns(epispec.fit(model(ARRIVALS), log))


def test_the_command_gives_aic_only_with_a_likelihood():
    found = cli_json("fit", "eyam", "eyam.csv")
    assert found["aic"] == pytest.approx(4 - 2 * found["loglik"])
    assert f"AIC {found['aic']:.2f}" in cli("fit", "eyam", "eyam.csv").out
    late = outbreak(until=15).tail(1)
    assert epispec.fit("sir", late, method="moments").aic is None


def test_residuals_have_dates():
    assert str(epispec.fit("boarding_school", "boarding_school.csv").residuals["date"][0]).startswith("1978-01-22")


def test_a_long_log_keeps_its_residuals_out_of_the_json():
    log = pd.DataFrame({"time": np.random.default_rng(1).exponential(size=100_001).cumsum(), "transition": "arrival"})
    fit = epispec.fit(model(ARRIVALS), log)
    assert fit.to_dict()["diagnostics"]["residuals"] is None and len(fit.residuals) == 100_001
