"""R(t), the growth rate and outputs over the fitted past and a forecast, and the bundled `tracking`."""

import re

import numpy as np
import pandas as pd
import pytest
from support import ROOT, cli, cli_json, model, refused, shared, warned, write

import epispec

CASES, POPULATION = "simulated_cases.csv", {"N": 20e6}
TRUTH = {"2021-03-20": 1.6, "2021-04-22": 0.7, "2021-05-24": 1.29}  # mid-way between its steps
SEIR = """
population: 100000
compartments: {S: N - 200, E: 100, I: 100, R: 0}
parameters: {beta: 0.5}
definitions: {twice: 2 * beta, susceptible: S / N}
outputs: [twice, susceptible]
inputs: {contact: {times: [0, 20.5], values: [1, 0.6]}}
infected: [E, I]
transitions:
  infection: {from: S, to: E, rate: contact * beta * S * I / N}
  onset: {from: E, to: I, per_capita: 1/3}
  removal: {from: I, to: R, per_capita: 1/4}
observations:
  cases: {distribution: poisson, mean: incidence(onset) / 5}
"""


def growth_of(rt):
    """The larger root of (1 + 3r)(1 + 4r) = Rt."""
    return (np.sqrt(1 + 48 * rt) - 7) / 24


def seir_table():
    return epispec.simulate(model(SEIR), until=40, observe=True, seed=1).to_frame()[["time", "cases"]]


@pytest.mark.parametrize("method", ["log-lna", "lna", "ode"])
def test_rt_and_growth_are_their_closed_forms(method):
    fit = epispec.fit(model(SEIR), seir_table(), method=method, intervals="wald")
    states, beta = fit.states, fit.estimates["beta"]
    rt = np.where(states["time"] < 20.5, 1, 0.6) * beta.value * 4 * states["S_smoothed"] / 1e5
    np.testing.assert_allclose(states["Rt_smoothed"], rt, rtol=1e-3)
    np.testing.assert_allclose(states["growth_rate_smoothed"], growth_of(rt), atol=1e-4)
    np.testing.assert_allclose(states["doubling_time_smoothed"], np.log(2) / states["growth_rate_smoothed"])
    np.testing.assert_allclose(states["susceptible_smoothed"], states["S_smoothed"] / 1e5, rtol=1e-3)
    assert np.all(states["twice_smoothed_sd"] < 1e-12)
    for end, side in (("twice_lower", -1.96), ("twice_upper", 1.96)):  # 400 draws give an end to about 0.09 se
        np.testing.assert_allclose((states[end] / 2 - beta.value) / beta.se, side, atol=0.4)
    latest, last = fit.to_dict()["latest"][0], states.iloc[-1]
    assert list(latest["Rt"].values()) == pytest.approx(
        last[["Rt_smoothed", "Rt_lower", "Rt_upper"]].tolist(), rel=1e-3
    )


def test_a_forecast_has_them_run_by_run():
    ahead = epispec.forecast(model(SEIR), seir_table(), until=45, runs=200, seed=1)
    rt = 0.6 * 2 * ahead.draws("twice") * ahead.draws("susceptible")
    np.testing.assert_allclose(ahead.draws("Rt"), rt, rtol=1e-6)
    np.testing.assert_allclose(ahead.draws("growth_rate"), growth_of(rt), atol=1e-6)
    table = ahead.to_frame()
    np.testing.assert_allclose(table["doubling_time_q50"], np.log(2) / table["growth_rate_q50"], rtol=1e-5)


def test_rt_of_age_groups_is_the_spectral_radius():
    text = """
        strata: {age: [a, b, c]}
        constants: {"C[age, age]": [[3, 1, 0.5], [1, 2, 1], [0.2, 1, 1]], "stay[age]": [2, 3, 5]}
        compartments: {"S[age]": 1000, "I[age]": 10}
        latent: {"x[age]": {sd: 0.2}}
        infected: [I]
        transitions:
          infection[i in age]:
            from: S[i]
            to: I[i]
            per_capita: exp(x[i]) * sum(C[i, j] * I[j] for j in age) / 5000
          removal[i in age]: {from: "I[i]", per_capita: "1 / stay[i]"}
    """
    for _, row in epispec.simulate(model(text), until=6, every=2, seed=1).to_frame().iterrows():
        exposed = np.array([row[f"S[{age}]"] * np.exp(row[f"x[{age}]"]) / 5000 for age in "abc"])
        matrix = exposed[:, None] * np.array([[3, 1, 0.5], [1, 2, 1], [0.2, 1, 1]]) * [2, 3, 5]
        assert row["Rt"] == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-5)


def test_a_specs_own_rt_wins():
    fit = epispec.fit(model(SEIR.replace("S / N}", "S / N, Rt: 7 * S / N}", 1)), seir_table(), intervals="wald")
    np.testing.assert_allclose(fit.states["Rt_smoothed"], 7 * fit.states["S_smoothed"] / 1e5, rtol=1e-3)
    assert "Rt at t = 40: " in str(fit)


def test_the_command_prints_the_latest_rt_and_writes_them_all():
    ran = cli("fit", "tracking", CASES, "--set", "N=20e6", "--intervals", "wald", "--states", "rt.csv")
    states = pd.read_csv("rt.csv", index_col="date")
    assert ran.status == 0 and "warning" not in ran.err
    assert f"Rt on 2021-06-20: {states['Rt_smoothed'].iloc[-1]:.2f} (" in ran.out
    for date, truth in TRUTH.items():
        assert states["Rt_lower"][date] < truth < states["Rt_upper"][date]
        assert states["Rt_smoothed"][date] == pytest.approx(truth, abs=0.15)
    assert {"log_R_smoothed", "log_R_smoothed_sd", "log_R_lower", "log_R_upper"} < set(states)


def test_the_guide_finds_the_true_cut():
    guide = (ROOT / "docs" / "rt.md").read_text(encoding="utf-8")
    cut = epispec.fit(model(re.search(r"(?s)closure.yaml\n(.*?)```", guide)[1]), CASES, until="2021-05-09").estimates[
        "cut"
    ]
    shown = [float(own) for own in re.search(r"(?m)^cut +(.*)", guide)[1].split()]
    assert cut.lower < 1 - 0.7 / 1.6 < cut.upper and list(vars(cut).values()) == pytest.approx(shown, abs=0.005)


def bundled_cases():
    return pd.read_csv(ROOT / "specs" / "data" / CASES)


def test_tracking_takes_weekly_cases_and_gaps():
    table = bundled_cases()
    weekly = table.assign(cases=table["cases"].rolling(7).sum())[6::7]
    for rows in (weekly, table.assign(cases=table["cases"].mask((table.index // 10) == 5))):
        fit = epispec.fit("tracking", rows, parameters=POPULATION, intervals="wald")
        states = fit.states.set_index("date").reindex(pd.date_range("2021-03-01", "2021-06-20")).interpolate()
        assert fit.converged and all(
            states["Rt_lower"][day] < own < states["Rt_upper"][day] for day, own in TRUTH.items()
        )
    ahead = epispec.forecast(
        "tracking", weekly, parameters=POPULATION, data_until="2021-05-30", until="2021-06-06", seed=1
    )
    assert ahead.to_frame()["cases_lower"].item() < weekly["cases"].iloc[13] < ahead.to_frame()["cases_upper"].item()


@pytest.mark.parametrize("start", [{"first_cases": 0.5, "walk_sd": 0.25, "size": 1}, {"first_cases": 3e4, "size": 500}])
def test_tracking_finds_the_same_peak_from_poor_starts(start):
    good, poor = (epispec.fit("tracking", CASES, parameters=POPULATION | own, intervals="wald") for own in ({}, start))
    assert poor.loglik == pytest.approx(good.loglik, abs=0.01)


def test_an_outbreak_after_weeks_of_zeros_has_a_smooth_likelihood_and_a_fit():
    table = bundled_cases()[:30].assign(cases=[0] * 16 + [1, 0, 0, 1, 1, 0, 0, 0, 2, 2, 1, 6, 0, 0])
    tried = ({"first_cases": first, "size": 0.5} for first in np.geomspace(0.002, 0.02, 12))
    logliks = [float(epispec.loglik("tracking", table, parameters=own)) for own in tried]
    assert np.abs(np.diff(logliks, 2)).max() < 0.02
    assert epispec.fit("tracking", table, intervals="wald").converged


def test_a_forecast_takes_the_settings_from_the_start_and_transmission_as_a_scenario():
    def ahead(**values):
        own = {"parameters": POPULATION | values, "until": "2021-06-21", "runs": 400, "seed": 1}
        return epispec.forecast("tracking", CASES, **own)

    usual, other, cut = ahead(), ahead(reported=0.1, delay_days=9, latent_days=5), ahead(transmission=0.7)
    assert np.median(other.draws("cases")) == pytest.approx(np.median(usual.draws("cases")), rel=0.1)
    assert np.mean(cut.draws("Rt")) == pytest.approx(0.7 * np.mean(usual.draws("Rt")), rel=0.01)
    assert not other.warnings + cut.warnings


def test_a_setting_that_is_out_of_range_is_named():
    with refused("E202", "latent_days = 0"):
        epispec.fit("tracking", CASES, parameters={"latent_days": 0})


def test_few_infected_and_absent_weekends_are_warned_of():
    table = bundled_cases()
    few = table[:42].assign(cases=np.random.default_rng(1).poisson(0.4, 42))
    assert warned(epispec.fit("tracking", few, intervals="wald"), "fewer than 20 are infected")
    weekdays = table.assign(cases=table["cases"].where(table.index % 7 < 5))
    assert warned(epispec.fit("tracking", weekdays, intervals="wald"), "never has a value on sat and sun")


def test_until_takes_in_its_whole_day_or_week():
    table = bundled_cases()[:28]
    options = {"data_until": "2021-W11", "until": "2021-W12", "runs": 20, "seed": 1}
    dates = epispec.forecast("tracking", table.assign(date=table["date"] + "T18:00"), **options).to_frame()["date"]
    assert dates.dt.day.tolist() == list(range(22, 29))
    assert len(epispec.read_data("tracking", table, since="2021-W10", until="2021-W10").to_frame()) == 7


def test_a_fit_names_a_latent_quantity_that_runs_away():
    text = SEIR.replace("contact * beta", "exp(x) * beta") + "latent: {x: {drift: x^2 + 1, sd: 0.1}}"
    with refused("E303", "'x' runs away"):
        epispec.fit(model(text), seir_table())


def test_a_population_that_is_too_small_is_warned_of():
    assert warned(epispec.fit("tracking", CASES, parameters={"N": 115_000}, intervals="wald"), "S falls to")


def test_a_saved_fit_gives_the_same_forecast():
    common = ("tracking", CASES, "--set", "N=20e6")
    cli("fit", *common, "--intervals", "wald", "-o", "fit.json")
    ahead = ("forecast", *common, "--until", "2021-06-22", "--runs", 100, "--seed", 1)
    fresh, saved = cli_json(*ahead)["table"], cli_json(*ahead, "--fit", "fit.json")["table"]
    assert saved["cases_mean"] == pytest.approx(fresh["cases_mean"], rel=0.1) and "Rt_q50" in saved


@pytest.mark.long
def test_italys_outlier_is_named_and_barely_moves_rt():
    file, text = shared("italy/national.csv"), (ROOT / "studies" / "specs" / "italy_year.yaml").read_text()
    table = pd.read_csv(file)
    blanked, moves = table.assign(deaths=table["deaths"].mask(table["date"] == "2020-08-15")), []
    for spec in (text, text.replace("    outliers: 0.01\n", "")):
        fit, without = (epispec.fit(write("italy.yaml", spec), rows, intervals="wald") for rows in (file, blanked))
        assert fit.converged and warned(fit, "deaths = 158", "2020-08-15", "outlier")
        moves.append((fit.states["Rt_smoothed"] - without.states["Rt_smoothed"]).abs().max())
    assert moves[0] < 0.01 and moves[1] > 0.2
