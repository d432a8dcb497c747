import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from references import sir_filter
from scipy import stats
from support import (
    SIR,
    assert_mean,
    assert_moments,
    assert_quantile,
    case,
    cli,
    cli_json,
    drawn,
    model,
    outbreak,
    refused,
    warned,
    write,
)

import epispec

ARRIVALS = "compartments: {X: 0}\npopulation: 1\nparameters: {a: 3}\ntransitions:\n  arrival: {to: X, rate: a}\n"
WEEKLY = SIR.replace("S: 990, I: 10", "S: 9950, I: 50").replace("0.25}", "0.25, rho: {value: 0.4, bounds: [0, 1]}}")
WEEKLY += "observations:\n  cases: {distribution: poisson, mean: rho * incidence(infection)}\n"
SCHOOL = ("boarding_school", "boarding_school.csv")


def test_a_poisson_process_has_the_negative_binomial_forecast():
    """Twenty events in two days: the rate is gamma(21, 2), so the next four days have mean 42 and variance 126."""
    log = pd.DataFrame({"time": np.linspace(0.1, 2, 20), "transition": "arrival"})
    found = epispec.forecast(model(ARRIVALS), log, times=[4, 6], level=0.7, seed=1)
    draws, row = found.draws("X"), found.to_frame().iloc[1]
    assert_moments(draws[:, 1] - 20, 42, 126)
    assert (row["X_mean"], row["X_sd"]) == pytest.approx((draws[:, 1].mean(), draws[:, 1].std(ddof=1)))
    quantiles = {"q025": 0.025, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q975": 0.975}
    for name, level in {"lower": 0.15, "upper": 0.85, **quantiles}.items():
        assert_quantile(row[f"X_{name}"], level, stats.nbinom(21, 2 / 6, loc=20).cdf, 2000)
        assert row[f"X_{name}"] == pytest.approx(np.quantile(draws[:, 1], level))
    axis = found.plot().axes[0]
    for label, levels in {"70% band": [0.15, 0.85], "50% band": [0.25, 0.75], "median": 0.5}.items():
        assert drawn(axis, label) == pytest.approx(np.quantile(draws, levels, axis=0))


def test_the_hidden_state_and_the_observation_add_their_variance():
    """X(1) is about N(400, 400), and is seen with sd 20, which leaves variance 200. A day adds 400, and reading 400."""
    spec = ARRIVALS.replace("{a: 3}", "{b: 1}\nconstants: {a: 400}").replace("{X: 0}", "{X: 0, Y: 0}")
    spec += "  other: {to: Y, rate: b}\nobservations:\n  seen: {distribution: normal, mean: X, sd: 20}\n"
    found = epispec.forecast(model(spec), pd.DataFrame({"time": [1], "seen": [440], "Y": [50]}), times=[2], seed=1)
    assert_moments(found.draws("X")[:, 0], 820, 600)
    assert_moments(found.draws("seen")[:, 0], 820, 1000)


@pytest.mark.long
def test_bands_cover_before_the_peak():
    spec, hits, errors = model(WEEKLY), [], []
    for number, run in outbreak(spec, until=24, every=2, runs=60, observe=True).groupby("run"):
        past = run.loc[run["time"] <= 12, ["time", "cases"]]
        last = epispec.forecast(spec, past, until=24, fix=["gamma"], runs=200, seed=number).to_frame().iloc[-1]
        hits.append(last["cases_q05"] <= run["cases"].iloc[-1] <= last["cases_q95"])
        errors.append((run["cases"].iloc[-1] - last["cases_mean"]) / last["cases_sd"])
    assert_mean(hits, 0.9, sd=0.3)
    assert_moments(errors, 0, 1)  # sixty hits of sixty would pass, so bands that are too wide show only here


def test_a_scenario_starts_at_the_last_row_and_leaves_the_fit_alone():
    past = outbreak(until=12)
    found = epispec.forecast("sir", past, until=20, parameters={"beta": 0}, runs=4000, seed=1)
    assert np.all(found.draws("S") == past["S"].iloc[-1])
    gamma = epispec.fit("sir", past).estimates["gamma"]
    assert found.draws("I")[:, 0].mean() == pytest.approx(past["I"].iloc[-1] * np.exp(-gamma.value), rel=0.02)
    ill, (kept, both_kept) = past["I"].iloc[-1], (np.exp(-t * gamma.value + (t * gamma.se) ** 2 / 2) for t in (4, 8))
    variance = ill * (kept - both_kept) + ill**2 * (both_kept - kept**2)  # of a binomial with a lognormal chance
    assert_moments(found.draws("I")[:, 3], ill * kept, variance)


def test_counts_stay_whole_and_conserved_and_workers_change_nothing():
    one, two = (epispec.forecast(*SCHOOL, until=20, runs=200, seed=1, workers=k) for k in (1, 2))
    counts = np.array([one.draws(name) for name in "SIR"])
    assert np.all(counts.sum(axis=0) == 763) and counts.min() >= 0 and not np.any(counts % 1)
    assert one.to_frame().equals(two.to_frame())


def test_the_reporting_period_stays_that_of_the_data():
    spec = model(WEEKLY)
    past = outbreak(spec, until=21, every=7, observe=True)[["time", "cases"]]
    weekly, daily = (
        epispec.forecast(spec, past, until=35, every=d, fix=["gamma"], runs=300, seed=1) for d in (None, 1)
    )
    assert weekly.to_frame()["time"].tolist() == [28, 35]
    assert np.isnan(daily.draws("cases")[:, :6]).all()
    assert daily.draws("cases")[:, 6].mean() == pytest.approx(weekly.draws("cases")[:, 0].mean(), rel=0.02)
    known = epispec.forecast(spec, past, until=35, every=1, fix=["gamma", "rho"], runs=300, seed=1)
    expected = 0.4 * (known.draws("S")[:, 6] - known.draws("S")[:, 13])
    assert_moments((known.draws("cases")[:, 13] - expected) / np.sqrt(expected), 0, 1)


def test_an_estimate_on_its_bound_stays_uncertain():
    found = epispec.forecast(*SCHOOL, data_until="1978-01-26", until="1978-02-04", runs=400, seed=1)
    assert any("gamma is at its bound" in warning for warning in found.warnings)
    table, seen = found.to_frame(), epispec.read_data(*SCHOOL).to_frame()["in_bed"].to_numpy()[5:]
    assert np.all((table["in_bed_lower"] <= seen + 5) & (seen <= table["in_bed_upper"]))


def test_a_saved_fit_gives_the_same_forecast():
    assert cli("fit", *SCHOOL, "--fix", "gamma=0.47", "-o", "fit.json").status == 0
    options = ("--until", "1978-02-10", "--runs", 100, "--seed", 1)
    saved = cli_json("forecast", *SCHOOL, *options, "--fit", "fit.json", "--plot", "fan.png")
    assert saved["table"] == cli_json("forecast", *SCHOOL, *options, "--fix", "gamma=0.47")["table"]
    assert saved["table"]["date"][0] == "1978-02-05" and Path("fan.png").stat().st_size > 10_000
    assert "other data" in cli("forecast", *SCHOOL, *options, "--fit", "fit.json", "--data-until", "1978-01-30").err


@pytest.mark.parametrize("method", ["ode", "particle"])
def test_other_methods_forecast(method):
    fit = epispec.fit(*SCHOOL, method=method, particles=3000, seed=1)
    found = epispec.forecast(*SCHOOL, until=16, fit=fit, runs=1000, seed=1)
    counts = [*epispec.read_data(*SCHOOL).to_frame()["in_bed"], np.nan, np.nan]
    # Four points with the estimate's mean and covariance stand for the parameters' distribution.
    steps = np.sqrt(2) * np.linalg.cholesky(fit.covariance).T
    thetas = [fit.estimates[name].value for name in fit.parameters] + np.vstack([steps, -steps])
    filters = [sir_filter(counts, (762, 1), *theta, noisy=method != "ode") for theta in thetas]
    means, covariances = map(np.array, zip(*filters, strict=True))
    for day in (0, 1):
        ill, variances = means[:, 14 + day, 1], covariances[:, 14 + day, 1, 1]
        assert_moments(found.draws("I")[:, day], ill.mean(), ill.var() + variances.mean())
        assert_moments(found.draws("in_bed")[:, day], ill.mean(), ill.var() + variances.mean() + ill.mean())


def test_each_series_has_its_forecast():
    past = outbreak(until=10, runs=2)
    found = epispec.forecast("sir", past, until=12, runs=50, incidence=True, seed=1)
    table, last = found.to_frame(), past.groupby("run")["S"].last()
    assert len(table) == 4 and table["run"].nunique() == 2 and "infection_q50" in table
    assert last[0] != last[1]
    for series, (_, rows) in enumerate(table.groupby("run")):
        assert np.all(found.draws("S", series) + found.draws("infection", series).cumsum(axis=1) == last[series])
        assert (rows["S_mean"] + rows["infection_mean"].cumsum()).tolist() == pytest.approx([last[series]] * 2)


def test_refusals():
    record = cli_json("fit", "eyam", "eyam.csv")
    with refused("E226", "another model"):
        epispec.forecast(*SCHOOL, until=20, fit=record)
    for text in ("{", "[]", '{"format": 1}', json.dumps({**record, "covariance": []})):
        with refused("E226", "not a saved fit"):
            epispec.forecast("eyam", "eyam.csv", until=9, fit=write("fit.json", text))
    with refused("E107"):
        epispec.forecast("eyam", "eyam.csv", until=9, fit={**record, "format": 99})
    with refused("E313", "did not converge"):
        epispec.forecast("eyam", "eyam.csv", until=9, fit={**record, "converged": False})
    with refused("E200", "after the last row"):
        epispec.forecast("eyam", "eyam.csv", until=2)
    with refused("E201", "beta"):
        epispec.forecast("eyam", "eyam.csv", until=9, parameters={"betta": 1})
    with refused("E313", "do not determine"):
        ridge = model(SIR.replace("0.25}", "0.25, c: 1}").replace("rate: beta", "rate: c * beta"))
        epispec.forecast(ridge, outbreak(until=10), until=20)


def test_rows_that_are_still_blank_are_forecast():
    past = outbreak(until=12)[["time", "S", "I"]]
    padded = pd.concat([past, pd.DataFrame({"time": [13, 14]})])
    one, other = (epispec.forecast("sir", own, until=16, runs=50, seed=1).to_frame() for own in (past, padded))
    assert one.equals(other)


def test_the_population_holds_from_the_start():
    text = case("seir.yaml").read_text()
    large, options = model(text.replace("1000000", "6e7")), {"until": "2021-03-14", "runs": 200, "seed": 1}
    found = epispec.forecast(large, case("weekly_wave.csv"), parameters={"N": 1e6}, **options)
    assert found.to_frame().equals(epispec.forecast(case("seir.yaml"), case("weekly_wave.csv"), **options).to_frame())
    assert 17_000 < found.to_frame()["cases_q50"][0] < 26_000


@pytest.mark.parametrize("section", ["constants: {I0: 10}\nparameters: {", "parameters: {I0: 10, "])
def test_a_name_that_only_the_initial_counts_use_holds_from_the_start(section):
    text = SIR.replace("S: 990, I: 10", "S: 1000 - I0, I: I0").replace("parameters: {", section)
    past, options = outbreak(until=12)[["time", "I"]][1:], {"until": 14, "runs": 20, "seed": 1}
    fix = ["I0"] * section.startswith("parameters")
    expected = epispec.forecast(model(text.replace("I0: 10", "I0: 20")), past, fix=fix, **options).to_frame()
    spec = model(text)
    assert epispec.forecast(spec, past, parameters={"I0": 20}, **options).to_frame().equals(expected)
    for fitted, is_other in (({"I0": 20}, False), ({"I0": 10}, True)):
        saved = epispec.fit(spec, past, parameters=fitted, fix=fix)
        found = epispec.forecast(spec, past, fit=saved, parameters={"I0": 20}, **options)
        assert warned(found, "another value of I0") == is_other


def test_a_name_that_the_rates_use_too_holds_from_the_last_row():
    text = SIR.replace("S: 990, I: 10, R: 0", "S: 990 * (1 - v), I: 10, R: 990 * v") + "constants: {v: 0}"
    spec, past = model(text.replace("beta * S", "beta * (1 - v if t > 5 else 1) * S")), outbreak(until=12)
    found = epispec.forecast(spec, past, until=14, parameters={"v": 1}, runs=20, seed=1)
    assert warned(found, "has no effect") and np.all(found.draws("S") == past["S"].iloc[-1])


def test_a_line_list_keeps_its_dates():
    cases = pd.DataFrame(
        {"id": [1, 2, 3], "I": ["2024-03-01", "2024-03-02", "2024-03-04"], "R": ["2024-03-03", "2024-03-05", ""]}
    )
    table = epispec.forecast(model(SIR), cases, until="2024-03-08", runs=20, seed=1).to_frame()
    assert str(table["date"].iloc[-1]).startswith("2024-03-08")


def test_draws_with_negative_rates_do_not_stop_a_forecast():
    past = outbreak("sis_noise", until=1, every=0.002, method="sde")
    draws = epispec.forecast("sis_noise", past, until=1.01, runs=300, seed=1).draws("I")
    assert np.all(draws > 0)
    ill, fit = past["I"].iloc[-1], epispec.fit("sis_noise", past)
    beta, eta, sigma = (fit.estimates[name].value for name in ("beta", "eta", "sigma"))
    drift, noise = ill * (beta * (100 - ill) - eta), sigma * ill * (100 - ill)
    assert_moments(draws[:, 0], ill + 0.002 * drift, 0.002 * noise**2)
