"""Fits of reported cases: the highest peak from any start, whole intervals, and warnings."""

import json

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy import optimize, stats
from support import ROOT, cli, cli_json, model, shared, values, write

import epispec
from epispec.optimise import search

CASES = ROOT / "tests" / "cases"
# X never changes, so each report's distribution is known exactly.
STEADY = """
    compartments: {X: 1, Y: 0}
    parameters: {%s}
    transitions:
      leave: {from: Y, per_capita: 1}
    observations:
      seen: {%s}
"""
SPREAD = ("mean: 20, k: 5", "distribution: negative_binomial, mean: mean * X, size: k")
TWO_PEAKS = ("a: 1", "distribution: poisson, mean: (20 + 30 * (a - 3)^2 + a) * X")


def case(name):
    spec = CASES / f"{name}.yaml"
    return spec if spec.exists() else CASES / "seir.yaml", CASES / f"{name}.csv"


def rows(seen):
    return pd.DataFrame({"time": np.arange(1, len(seen) + 1), "seen": seen})


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize("method", [None, "lna", "ode"])
@pytest.mark.parametrize(
    ("name", "fix", "starts", "right"),
    [
        ("false_peak", None, [{}, {"beta": 6, "I0": 0.1, "rho": 0.99, "k": 1e4}], {"R0": 2.6, "rho": 0.0023}),
        ("peak_at_bound", "gamma", [{}, {"beta": 0.3, "rho": 0.9}], {"R0": 2.0, "rho": 0.32}),
        ("change_day", None, [{}, {"tc": 14}, {"tc": 200, "beta": 0.05}], {"R0": 2.04, "tc": 20}),
    ],
)
def test_the_start_does_not_matter(name, fix, starts, right, method):
    first, *others = (
        epispec.fit(*case(name), fix=fix, method=method, parameters=own, intervals="wald") for own in starts
    )
    assert [own.loglik for own in others] == pytest.approx([first.loglik] * len(others), abs=1e-3)
    assert {key: values(first)[key] for key in right} == pytest.approx(right, rel=0.05 if method is None else 0.15)
    assert method or first.warnings == []


@pytest.mark.long
def test_every_region_of_italy_has_one_peak_from_starts_far_apart():
    table, sizes = pd.read_csv(shared("italy/regions.csv")), pd.read_csv(shared("italy/populations.csv"))
    starts = [{}, {"beta": 2, "I0": 1, "rho": 0.9, "k": 100}, {"beta": 0.15, "I0": 3000, "rho": 0.001, "k": 1}]
    for region, size in sizes.to_numpy():
        cases = table.loc[table["denominazione_regione"] == region, "nuovi_positivi"].to_numpy(float)
        own = rows(np.where(cases < 0, np.nan, cases)).rename(columns={"seen": "cases"})
        fits = [
            epispec.fit(CASES / "seir.yaml", own, parameters={"N": size} | start, intervals="wald") for start in starts
        ]
        assert np.ptp([fit.loglik for fit in fits]) < 0.05 and all(fit.converged for fit in fits), region


def test_a_wave_of_the_wrong_shape_has_streaks():
    found = epispec.fit(*case("skewed_wave"), parameters={"N": 2e7})
    assert values(found)["R0"] == pytest.approx(2.01, abs=0.03) and warns(found, "run in streaks")


def test_stray_cases_leave_a_standard_error_that_agrees_with_the_interval():
    r0 = epispec.fit(*case("stray_cases")).estimates["R0"]
    assert r0.value == pytest.approx(2.5, abs=0.1) and r0.upper - r0.lower == pytest.approx(3.92 * r0.se, rel=0.25)


def test_rates_that_rest_on_the_scatter_are_named():
    adjusted, plain = (epispec.fit(*case("growth_only"), intervals=kind) for kind in ("adjusted", "profile"))
    assert warns(adjusted, "combination of beta and gamma") and warns(adjusted, "scatter alone")
    for name, own in plain.estimates.items():
        assert adjusted.estimates[name].lower <= own.lower < own.upper <= adjusted.estimates[name].upper
    held = epispec.fit(*case("growth_only"), fix={"gamma": plain.estimates["gamma"].upper})
    assert 2 * (plain.loglik - held.loglik) == pytest.approx(3.84, abs=0.01)
    assert not warns(epispec.fit(*case("growth_only"), fix="gamma"), "scatter")


def test_an_interval_follows_a_ridge_away_from_a_bound():
    start = {"I0": 5, "rho": 0.2}
    found = epispec.fit(*case("early_ridge"), parameters=start, intervals="profile")
    beta, gamma, r0 = (found.estimates[name] for name in ("beta", "gamma", "R0"))
    assert beta.upper > 1 and gamma.lower == 0 and r0.upper == np.inf and warns(found, "has a ridge")
    for name, end in (("beta", beta.upper), ("gamma", gamma.upper), ("I0", found.estimates["I0"].lower)):
        held = epispec.fit(*case("early_ridge"), parameters=start, fix={name: end}, intervals="wald")
        assert 2 * (found.loglik - held.loglik) == pytest.approx(3.84, abs=0.05)


@pytest.mark.long
def test_parameters_that_have_nothing_to_do_with_a_ridge_leave_its_intervals_alone():
    """With six parameters the walks take their economical steps."""
    spec, table = case("early_ridge")
    start, text = {"I0": 5, "rho": 0.2}, yaml.safe_load(spec.read_text())
    text["parameters"] |= {"level": 10, "size": 3}
    text["observations"]["seen"] = {"distribution": "negative_binomial", "mean": "level", "size": "size"}
    more = pd.read_csv(table).assign(seen=lambda own: np.random.default_rng(1).negative_binomial(3, 0.2, len(own)))
    few, many = (
        epispec.fit(own, data, parameters=start, intervals="profile")
        for own, data in ((spec, table), (model(yaml.safe_dump(text, sort_keys=False)), more))
    )
    assert len(few.parameters) <= 5 < len(many.parameters) and many.warnings == few.warnings
    for name, own in few.estimates.items():
        assert (many.estimates[name].lower, many.estimates[name].upper) == pytest.approx((own.lower, own.upper), 0.005)


def test_a_size_that_is_infinite_has_scipys_lower_limit():
    seen = np.array([18, 22, 20, 25, 17, 19, 21, 23])
    found = epispec.fit(model(STEADY % SPREAD), rows(seen), intervals="profile")

    def deviance(mean, k):
        return 2 * (stats.poisson.logpmf(seen, seen.mean()) - stats.nbinom.logpmf(seen, k, k / (k + mean))).sum()

    k, mean = found.estimates["k"], found.estimates["mean"]
    assert k.value == k.upper == np.inf and deviance(seen.mean(), k.lower) == pytest.approx(3.841, abs=0.01)
    for end in (mean.lower, mean.upper):
        least = optimize.minimize_scalar(lambda z, end=end: deviance(end, np.exp(z)), bounds=(0, 15)).fun
        assert least == pytest.approx(3.841, abs=0.01)


@pytest.mark.parametrize("start", [1e-4, 1, -50])
def test_an_interval_crosses_zero_from_any_start(start):
    parameter = f"b: {{value: {start}, bounds: [-.inf, .inf]}}"
    own = model(
        STEADY % (parameter, "distribution: poisson, mean: 20 * exp(b / 10) * X") + "    definitions: {c: -2 * b}"
    )
    found = epispec.fit(own, rows([19, 24, 20]), intervals="profile").estimates
    ends = [
        optimize.brentq(lambda m: 6 * (m - 21 - 21 * np.log(m / 21)) - 3.8415, *span) for span in ((9, 21), (21, 40))
    ]
    expected = 10 * np.log(np.array(ends) / 20)
    assert [found["b"].lower, found["b"].upper] == pytest.approx(expected, abs=0.01)
    assert [found["c"].upper, found["c"].lower] == pytest.approx(-2 * expected, abs=0.02)


def test_an_exact_ridge_is_spanned_to_its_bounds():
    shares = "a: {value: 0.5, bounds: [0, 1]}, c: {value: 0.5, bounds: [0, 1]}"
    own = model(
        STEADY % (shares, "distribution: poisson, mean: 100 * a * c * X") + "    definitions: {p: a * c, d: a - c}"
    )
    found = epispec.fit(own, rows([38, 44, 35]), intervals="profile")
    a, p, d = (found.estimates[name] for name in "apd")
    assert warns(found, "not identifiable") and np.isnan(a.se)
    assert [a.lower, a.upper, d.lower, d.upper] == pytest.approx([p.lower, 1, p.lower - 1, 1 - p.lower], abs=0.005)


def test_with_few_rows_the_default_interval_is_students():
    seen = np.array([12.0, 30, 18, 25, 9])
    own = model(STEADY % ("m: 20, s: 1", "distribution: lognormal, median: m * X, sd: s"))
    found, logs = epispec.fit(own, rows(seen)).estimates["m"], np.log(seen)
    assert np.log([found.lower, found.upper]) == pytest.approx(
        stats.t.interval(0.95, 4, logs.mean(), stats.sem(logs)), abs=0.02
    )


def test_a_second_peak_is_in_the_interval_the_warnings_and_the_forecast():
    own, seen = model(STEADY % TWO_PEAKS), np.array([52, 47, 55, 50])
    found, grid = epispec.fit(own, rows(seen), intervals="profile", test="a != 3.95"), np.linspace(0, 6, 60_001)
    logliks = stats.poisson.logpmf(seen[:, None], 20 + 30 * (grid - 3) ** 2 + grid).sum(axis=0)
    allowed = grid[logliks > logliks.max() - 1.9207]
    assert [found.estimates["a"].lower, found.estimates["a"].upper] == pytest.approx(allowed[[0, -1]], abs=2e-3)
    assert warns(found, "second peak") and found.tests[0].p_value > 0.5
    assert warns(epispec.fit(own, rows(seen), intervals="wald"), "--intervals profile")
    shown = model(STEADY % TWO_PEAKS + "    definitions: {which: a * X}\n    outputs: [which]")
    saved = json.loads(json.dumps(epispec.fit(shown, rows(seen)).to_dict()))
    ahead, weights = epispec.forecast(shown, rows(seen), fit=saved, until=5, seed=1), np.exp(logliks - logliks.max())
    assert np.mean(ahead.draws("which") > 3) == pytest.approx(weights[grid > 3].sum() / weights.sum(), abs=0.07)


def test_a_profile_that_finds_a_higher_point_restarts_the_fit(monkeypatch):
    monkeypatch.setattr(search._Search, "run", lambda self, given: self.climb(given[0]))
    own = model(
        STEADY
        % (
            "a: 1",
            "distribution: poisson, mean: (18 - exp(-8 * (a - 1)^2) - 4 / (1 + (a - 3)^6) + (a - 1)^4 / 100) * X",
        )
    )
    local, restarted = (epispec.fit(own, rows([12, 15]), intervals=kind) for kind in ("wald", "profile"))
    assert values(local)["a"] < 1.2 < 1.9 < values(restarted)["a"] and restarted.loglik > local.loglik


@pytest.mark.parametrize("size", ["5", "{value: 5, bounds: [0, 1e9]}"])
@pytest.mark.long
def test_a_forecast_carries_the_uncertainty_in_the_dispersion(size):
    """The predictive distribution by quadrature, with the mean and 1 / sqrt(k) weighed evenly."""
    seen = np.array([190, 215, 204, 188, 222])
    own = model((STEADY % SPREAD).replace("k: 5", f"k: {size}"))
    ahead = epispec.forecast(own, rows(seen), until=6, runs=8000, seed=1)
    mean, k = np.linspace(100, 400, 301)[:, None], np.linspace(1e-3, 1, 500) ** -2
    law = stats.nbinom(k, k / (k + mean))
    weights = np.exp(sum(law.logpmf(own) for own in seen))
    for edge in (160, 180, 230, 250):
        below = (weights * law.cdf(edge)).sum() / weights.sum()
        assert np.mean(ahead.draws("seen") <= edge) == pytest.approx(below, abs=4 * np.sqrt(below * (1 - below) / 1500))
    assert not warns(ahead, "forecast takes")


def test_event_logs_get_profile_intervals():
    found = cli_json("fit", *case("ten_events"))
    assert found["intervals"] == "profile" and found["estimates"]["R0"]["lower"] > 0
    gamma = found["estimates"]["gamma"]
    for end in (gamma["lower"], gamma["upper"]):  # three removals
        ratio = end / gamma["value"]
        assert 2 * 3 * (ratio - 1 - np.log(ratio)) == pytest.approx(3.841, abs=0.01)


@pytest.mark.parametrize(
    "command",
    [
        ("fit", "--fix", "gamma"),
        ("sample", "--fix", "gamma", "--steps", 10, "--seed", 1),
        ("forecast", "--fix", "gamma", "--until", 98, "--runs", 20, "--seed", 1),
        ("loglik",),
    ],
    ids=lambda command: command[0],
)
def test_every_command_passes_the_diagnostics_on(command):
    ran = cli(command[0], *case("overdispersed"), *command[1:], "--json")
    assert "vary more than the model allows" in ran.err
    assert any("vary more" in warning for warning in json.loads(ran.out)["warnings"])


def test_scatter_in_all_the_large_counts_is_not_blamed_on_single_rows():
    assert not warns(epispec.fit(*case("overdispersed"), fix="gamma"), "outlier")


def test_an_outlier_is_named_by_its_line():
    table = epispec.simulate(CASES / "seir.yaml", method="tau", until=100, observe=True, every=1, seed=1).to_frame()
    table = table[["time", "cases"]][1:]
    assert epispec.fit(CASES / "seir.yaml", table, intervals="wald").warnings == []
    table.loc[80, "cases"] = 6 * table.loc[79, "cases"]
    found = epispec.fit(CASES / "seir.yaml", write("cases.csv", table.to_csv(index=False)), intervals="wald")
    (warning,) = (own for own in found.warnings if "outlier" in own)
    assert warning.startswith("cases.csv:81") and "at t = 80" in warning


@pytest.mark.parametrize("distribution", ["normal", "rounded_normal"])
@pytest.mark.long
def test_halesworths_counts_are_too_small(distribution):
    table = shared("measles/halesworth.csv")
    spec = (table.parents[2] / "cases" / "large" / "halesworth.yaml").read_text()
    spec = spec.replace("../../data/measles", str(table.parent)).replace("n: normal", f"n: {distribution}")
    assert warns(epispec.loglik(write("town.yaml", spec), table), "too small")
