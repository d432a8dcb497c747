import re

import numpy as np
import pandas as pd
import pytest
from references import sir_lna_loglik, sir_moments
from scipy import optimize, stats
from support import ROOT, SIR, assert_quantile, cli, cli_json, model, outbreak, refused

import epispec
from epispec.inference.uncertainty.profile import Profile

EYAM = pd.read_csv(ROOT / "specs" / "data" / "eyam.csv")


def test_profile_intervals_and_the_region_lie_where_the_deviance_says():
    fit = epispec.fit("eyam", EYAM, intervals="profile")
    assert fit.estimates["R0"].lower < fit.estimates["R0"].value < fit.estimates["R0"].upper
    for r0 in (fit.estimates["R0"].lower, fit.estimates["R0"].upper):
        best = optimize.minimize_scalar(lambda g, r0=r0: -sir_lna_loglik(EYAM, r0 * g, g, 261), bounds=(2, 5))
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=5e-3)
    region = fit.region("R0,gamma")
    for r0, gamma in region.boundary[::12]:
        assert 2 * (fit.loglik - sir_lna_loglik(EYAM, r0 * gamma, gamma, 261)) == pytest.approx(5.9915, abs=0.02)
    x, y = region.boundary.T
    assert region.area == pytest.approx(abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2, rel=0.01)


def test_the_search_for_an_end_agrees_with_the_quick_method(monkeypatch):
    data = outbreak("seir", every=5)
    quick = epispec.fit("seir", data).to_frame()
    monkeypatch.setattr(Profile, "_quick_ends", lambda self, quantities, *_: np.full(len(quantities), np.nan))
    np.testing.assert_allclose(epispec.fit("seir", data).to_frame(), quick, rtol=2e-4)


def test_adjusted_intervals_widen_by_the_sandwich():
    data = outbreak(every=2, seed=1, parameters={"N": 400, "I0": 4})
    options = {"parameters": {"N": 400, "I0": 4}, "test": "beta > 0.3"}
    plain = epispec.fit("sir", data, intervals="profile", statistic="lr", **options)
    adjusted = epispec.fit("sir", data, **options)
    theta, steps = np.array([plain.estimates[name].value for name in plain.parameters]), 1e-5 * np.eye(2)
    rows = [data.iloc[k : k + 2] for k in range(len(data) - 1)]
    scores = np.array(
        [[sir_lna_loglik(r, *theta + h, 400) - sir_lna_loglik(r, *theta - h, 400) for h in steps] for r in rows]
    )
    inflation = np.sum((scores / 2e-5 @ plain.covariance[0]) ** 2) / plain.covariance[0, 0]
    assert inflation > 1.02
    assert (plain.tests[0].statistic / adjusted.tests[0].statistic) ** 2 == pytest.approx(inflation, rel=1e-3)
    wider = epispec.fit("sir", data, intervals="profile", level=stats.chi2.cdf(3.841459 * inflation, 1), **options)
    found, expected = adjusted.estimates["beta"], wider.estimates["beta"]
    assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), rel=1e-4)


def test_an_interval_runs_to_the_bound_where_the_data_allow():
    spec = model((ROOT / "specs" / "eyam.yaml").read_text().replace("[0.1, 20]", "[0, 3.5]"))
    gamma = epispec.fit(spec, EYAM).estimates["gamma"]
    assert (gamma.lower, gamma.value, gamma.upper) == (
        pytest.approx(2.69, abs=0.01),
        pytest.approx(3.2439, abs=1e-3),
        3.5,
    )


@pytest.mark.long
def test_the_bootstrap_is_seeded_and_near_the_profile():
    data = outbreak(every=4, parameters={"N": 10_000, "I0": 100})
    options = {"parameters": {"N": 10_000, "I0": 100}, "intervals": "bootstrap", "replicates": 300, "seed": 1}
    fit, profile = epispec.fit("sir", data, **options), epispec.fit("sir", data, **options | {"intervals": "profile"})
    for name, found in fit.estimates.items():  # a 2.5% point of 300 draws has a standard error of 0.16 sd
        expected = profile.estimates[name]
        assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), abs=4 * 0.16 * found.se)
    assert fit.to_dict()["seed"] == 1 and epispec.fit("sir", data, **options).to_dict() == fit.to_dict()


def test_the_bootstrap_of_a_poisson_process_has_poisson_quantiles():
    spec = model("compartments: {X: 0}\npopulation: 1\nparameters: {a: 3}\ntransitions:\n  arrival: {to: X, rate: a}")
    log = pd.DataFrame({"time": np.linspace(0.01, 2, 200), "transition": "arrival"})
    found = epispec.fit(spec, log, intervals="bootstrap", replicates=1000, level=0.6, seed=1, workers=1).estimates["a"]
    for end, level in [(found.lower, 0.2), (found.upper, 0.8)]:
        assert_quantile(round(2 * end, 6), level, stats.poisson(200).cdf, 1000)


def test_the_bootstrap_counts_what_it_leaves_out():
    fit = epispec.fit("eyam", EYAM, intervals="bootstrap", replicates=100, seed=1)
    assert "died out early" in fit.warnings[0]
    asked, died, failed, kept = map(int, re.findall(r"\d+", fit.warnings[0]))
    assert (asked, failed, kept) == (100, 0, 100 - died)
    assert 0 < died <= stats.binom.isf(1e-3, 100, fit.estimates["R0"].value ** -7)  # Whittle's chance, for 7 cases


def test_the_command_line_says_which_method_and_why():
    ran = cli(
        "fit", "eyam", "eyam.csv", "--test", "R0 > 1", "--region", "beta=5,gamma=9", "--region-plot", "region.png"
    )
    assert "method lna, because" in ran.err and "does not contain" in ran.out and "R0 > 1: statistic" in ran.out
    found = cli_json("fit", "eyam", "eyam.csv", "--test", "R0>1", "--statistic", "wald", "--region-kind", "normal")
    r0, test = found["estimates"]["R0"], found["tests"][0]
    assert (test["hypothesis"], test["statistic"]) == ("R0 > 1", pytest.approx((r0["value"] - 1) / r0["se"]))
    assert found["region"]["area"] == pytest.approx(np.pi * 5.991465 * np.sqrt(np.linalg.det(found["covariance"])))


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"test": "R0 = 1"}, "E223"),
        ({"test": "R1 > 1"}, "E223"),
        ({"test": "R0 > beta"}, "E200"),
        ({"region": "R0"}, "E200"),
        ({"region": "R0,beta,gamma"}, "E224"),
        ({"region_kind": "f"}, "E220"),
        ({"method": "martingale", "intervals": "profile"}, "E220"),
        ({"intervals": "moderate", "alpha": 0.4}, "E200"),
    ],
)
def test_requests_that_make_no_sense_are_refused(options, code):
    with refused(code):
        epispec.fit("eyam", EYAM, **options)


def test_definitions_that_are_differences_or_steps():
    spec = model(SIR.replace("R0: beta / gamma", "r: beta - gamma, large: beta > 2 * gamma"))
    fit = epispec.fit(spec, outbreak(every=0.05), method="martingale", test="r > 0.15")
    assert fit.tests[0].statistic == pytest.approx((fit.estimates["r"].value - 0.15) / fit.estimates["r"].se, rel=0.1)
    null = epispec.fit(spec, outbreak(every=0.05), method="martingale", test="r > 0").tests[0]
    beta, gamma = fit.estimates["beta"], fit.estimates["gamma"]
    rate = np.average([beta.value, gamma.value], weights=[beta.se**-2, gamma.se**-2])  # of both, under the null
    s, i = sir_moments([990, 10], (0, 40), rate, rate, 1000)[0]
    se = rate * np.sqrt(1 / (990 - s) + 1 / (1000 - s - i))
    assert 0 < null.statistic < 9 and null.statistic == pytest.approx((beta.value - gamma.value) / se, rel=1e-3)
    assert np.isnan([fit.estimates["large"].se, fit.estimates["large"].upper]).all()
