"""`design` and `study`."""

import numpy as np
import pytest
from references import sir_moments
from scipy import stats
from support import SIR, cli, cli_json, model, refused

import epispec
from epispec.support import processes

FIERRO = """
    population: 300
    compartments: {S: N / 2, I: I0, R: N / 2 - I0}
    constants: {I0: 0.0356 * 300}
    parameters: {beta: 2, gamma: 1}
    definitions: {R0: beta / gamma / 2}
    transitions:
      infection: {from: S, to: I, rate: beta * S * I / N}
      removal: {from: I, to: R, per_capita: gamma}
"""


def assert_rate(found, expected, runs, reference_runs=np.inf):
    assert abs(found - expected) <= 3.5 * np.sqrt(expected * (1 - expected) * (1 / runs + 1 / reference_runs))


@pytest.mark.parametrize(
    ("size", "every", "errors"),
    [(1000, 1, [0.08988, 0.12850]), (1000, 4, [0.09010, 0.14485]), (10_000, 1, [0.02842, 0.04063])],
)
def test_the_information_of_guy_et_al(size, every, errors):
    found = cli_json(
        "design", "sir", "--until", 40, "--every", every, "--set", f"N={size}", "--set", f"I0={size / 100}"
    )
    assert [found["estimates"][name]["se"] for name in ("R0", "d")] == pytest.approx(errors, abs=6e-6)


def test_the_continuous_bound_is_one_over_the_root_of_the_events():
    planned = epispec.design("sir", until=40, every=0.05, series=4, region="R0,d")
    removals = 4 * epispec.simulate("sir", method="ode", times=[40]).counts[0, 0, 2]
    assert planned.estimates["d"]["se_continuous"] == pytest.approx(3 / np.sqrt(removals))
    assert 1 < planned.regions["planned"].area / planned.regions["continuous"].area < 1.001
    assert planned.plot("design.png").axes[0].get_xlabel() == "R0"


def test_the_intervals_region_and_power_of_a_planned_event_log():
    planned = epispec.design(
        "sir", until=40, method="mle", level=0.9, test=["beta > 0.45", "beta < 0.55", "beta < 0.49"]
    )
    s, i = sir_moments([990, 10], (0, 40), 0.5, 1 / 3, 1000)[0]
    true, events = np.array([0.5, 1 / 3]), np.array([990 - s, 1000 - s - i])
    se, reach = true / np.sqrt(events), stats.norm.ppf(0.95)
    table = planned.to_frame().loc[["beta", "gamma"], ["value", "se", "lower", "upper"]]
    np.testing.assert_allclose(table.T, [true, se, true - reach * se, true + reach * se], rtol=1e-5)
    area = planned.to_dict()["regions"]["planned"]["area"]
    assert area == pytest.approx(np.pi * stats.chi2.ppf(0.9, 2) * se.prod(), rel=1e-5)
    powers = stats.norm.cdf(np.array([0.05, 0.05, -0.01]) / se[0] - stats.norm.ppf(0.9))
    assert [test["power"] for test in planned.tests] == pytest.approx(powers, rel=1e-4)


def test_counts_of_an_sis_say_less_than_its_events():
    counts, events = (
        epispec.design("sis", until=30, every=0.1, method=method).estimates["gamma"] for method in ("lna", "mle")
    )
    assert counts["se"] == pytest.approx(counts["se_continuous"], rel=1e-3) and counts["se"] > 2 * events["se"]
    days_ill = 1000 / 0.75 * np.log1p(10 / (2000 / 3) * np.expm1(0.5 * 30))  # the integral of the logistic curve
    assert events["se"] == pytest.approx(np.sqrt(0.25 / days_ill), rel=1e-5)


def test_fierros_table_5():
    spec = model(FIERRO)
    null = epispec.design(spec, until=10, every=0.01, method="martingale", test=["R0 > 1", "R0 != 0.9"])
    spread = null.estimates["R0"]["se"] * np.sqrt(300)
    assert spread == pytest.approx(3.4166, abs=2e-3)
    assert stats.norm.cdf(np.array([1, 5, 10]) / spread - 1.6449) == pytest.approx([0.088, 0.428, 0.900], abs=6e-4)
    shift = 0.1 / null.estimates["R0"]["se"]
    assert [test["power"] for test in null.tests] == pytest.approx(
        [0.05, stats.norm.cdf([shift - 1.959964, -shift - 1.959964]).sum()]
    )


def test_design_names_what_a_schedule_cannot_separate():
    planned = epispec.design(
        model(SIR.replace("0.25", "0.25, mu: 0.1").replace("capita: gamma", "capita: gamma + mu")), until=30
    )
    assert "gamma and mu are not identifiable" in planned.warnings[0] and np.isnan(planned.estimates["mu"]["se"])
    with refused("E220", "study"):
        epispec.design("sis_noise", until=1)


@pytest.mark.long
def test_a_study_accounts_for_every_run():
    arguments = (
        "study",
        "sir",
        "--until",
        40,
        "--every",
        4,
        "--runs",
        60,
        "--set",
        "I0=2",
        "--seed",
        1,
        "--test",
        "R0 > 1",
    )
    found = cli_json(*arguments, "--min-final-size", 0.05)
    sizes = 998 - epispec.simulate("sir", times=[40], runs=60, seed=1, parameters={"I0": 2}).counts[:, 0, 0]
    assert (found["runs"], found["discarded"], found["fitted"] + found["failed"]) == (
        60,
        sum(sizes <= 49.9),
        sum(sizes > 49.9),
    )
    assert found["estimates"]["R0"]["true"] == 1.5 and found["tests"][0]["rejection_rate"] > 0.5
    ran = cli(*arguments, "--plot", "study.png")
    assert "0 discarded" in ran.out and "fits failed and are in none of the figures: did not converge" in ran.err


def test_a_study_of_a_poisson_process_by_hand():
    spec = model("compartments: {X: 0}\npopulation: 1\nparameters: {a: 3}\ntransitions:\n  arrival: {to: X, rate: a}")
    options = {"until": 10, "runs": 100, "seed": 1, "workers": 1}
    found = epispec.study(spec, method="mle", level=0.8, intervals="wald", test="a > 2.5", statistic="wald", **options)
    rates = epispec.simulate(spec, **options).counts[:, -1, 0] / 10
    se = np.sqrt(rates / 10)
    lower, upper = stats.norm.interval(0.8, rates, se)
    np.testing.assert_allclose(found.to_frame()[["a", "a_se", "a_lower", "a_upper"]].T, [rates, se, lower, upper])
    assert found.estimates["a"] == pytest.approx(
        {
            "true": 3,
            "mean": rates.mean(),
            "bias": rates.mean() - 3,
            "sd": rates.std(ddof=1),
            "mean_se": se.mean(),
            "median_width": np.median(upper - lower),
            "coverage": np.mean((lower <= 3) & (upper >= 3)),
            "without_interval": 0,
        }
    )
    assert found.tests[0]["rejection_rate"] == np.mean((rates - 2.5) / se > stats.norm.ppf(0.8))


@pytest.mark.long
def test_a_study_is_the_same_in_other_processes(monkeypatch):
    options = {"until": 40, "every": 4, "runs": 24, "seed": 2}
    here = epispec.study("sir", workers=1, **options)
    monkeypatch.setattr(processes, "_WORTH_PROCESSES", 0)
    assert epispec.study("sir", workers=2, **options).to_dict() == here.to_dict()
    frame = here.to_frame()
    assert here.estimates["d"]["coverage"] == np.mean((frame["d_lower"] <= 3) & (frame["d_upper"] >= 3))


@pytest.mark.parametrize(
    ("spec", "options"),
    [
        ("sir", {"until": 40, "every": 1, "parameters": {"N": 10_000, "I0": 100}}),
        ("sir", {"until": 40, "method": "mle", "parameters": {"N": 10_000, "I0": 100}}),
        ("sis", {"until": 10, "every": 0.02, "method": "martingale"}),
        ("sis_complete_graph", {"until": 1, "method": "moments"}),
        ("sis_noise", {"until": 5, "every": 0.005, "dt": 0.005, "series": 2}),
    ],
    ids=lambda value: value if isinstance(value, str) else value.get("method", ""),
)
@pytest.mark.long
def test_each_method_covers_where_its_limit_holds(spec, options):
    found = epispec.study(spec, runs=200, seed=1, workers=1, **options)
    for coverage in [found.joint_coverage, *(estimate["coverage"] for estimate in found.estimates.values())]:
        assert_rate(coverage, 0.95, 200)
    frame = found.to_frame()
    for (
        name,
        estimate,
    ) in found.estimates.items():  # 200 hits of 200 would pass, so too wide an interval shows only here
        se = (frame[f"{name}_upper"] - frame[f"{name}_lower"]) / (2 * 1.959964)
        assert ((frame[name] - estimate["true"]) / se).std() == pytest.approx(1, abs=4 / np.sqrt(400))


def guy_study(size, runs, **options):
    values = {"N": size, "I0": size / 100, **options.pop("parameters", {})}
    return epispec.study(
        "sir",
        until=options.pop("until", 40),
        every=1,
        runs=runs,
        min_final_size=0.05,
        parameters=values,
        seed=1,
        **options,
    )


@pytest.mark.long
@pytest.mark.parametrize(("size", "runs", "least"), [(1000, 2050, 0.93), (400, 2600, 0.91)])
def test_the_default_intervals_are_calibrated(size, runs, least):
    found = guy_study(size, runs)
    assert len(found.refits) >= 2000
    assert all(least <= found.estimates[name]["coverage"] <= 0.97 for name in ("R0", "d"))


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "beta", "until", "contrast", "lna"),
    [
        (400, 0.5, 40, (0.84, 0.46), (0.88, 0.87)),
        (1000, 0.5, 40, (0.82, 0.54), (0.92, 0.92)),
        (10_000, 0.5, 40, (0.93, 0.89), (0.95, 0.94)),
        (1000, 5 / 3, 20, (0.92, 0.81), (0.95, 0.95)),
    ],
)
def test_the_coverage_of_wald_intervals_and_likelihood_ratio_regions(size, beta, until, contrast, lna):
    for method, (interval, region) in {"contrast": contrast, "lna": lna}.items():
        found = guy_study(
            size, 500, method=method, intervals="wald", region_kind="lr", parameters={"beta": beta}, until=until
        )
        assert_rate(found.estimates["R0"]["coverage"], interval, len(found.refits), 500)
        assert_rate(found.joint_coverage, region, len(found.refits), 500)


@pytest.mark.long
@pytest.mark.parametrize(("size", "r0", "d"), [(1000, 0.930, 0.938), (400, 0.895, 0.926)])
def test_the_coverage_of_plain_profile_intervals(size, r0, d):
    found = guy_study(size, 2000, intervals="profile")
    assert_rate(found.estimates["R0"]["coverage"], r0, len(found.refits), 2000)
    assert_rate(found.estimates["d"]["coverage"], d, len(found.refits), 2000)


@pytest.mark.long
@pytest.mark.parametrize(("statistic", "size", "power"), [("null", 0.028, 0.38), ("lr", 0.040, 0.45)])
def test_the_size_and_power_of_fierros_test(statistic, size, power):
    for delta, expected in [(0, size), (5, power)]:
        values = {"I0": 11, "beta": 2 * (1 + delta / np.sqrt(300))}
        found = epispec.study(
            model(FIERRO),
            until=10,
            method="mle",
            runs=1000,
            test="R0 > 1",
            statistic=statistic,
            parameters=values,
            seed=1,
        )
        assert_rate(found.tests[0]["rejection_rate"], expected, 1000, 1000)


@pytest.mark.long
def test_table_1_of_pan_et_al():
    beta = epispec.study("sis_noise", until=25, every=0.02, dt=0.001, runs=400, seed=1).estimates["beta"]
    assert beta["median_width"] == pytest.approx(0.61, abs=0.06)
    assert_rate(beta["coverage"], 0.94, 400, 400)


@pytest.mark.parametrize("method", ["lna", "contrast"])
@pytest.mark.long
def test_the_four_parameters_of_the_seasonal_sirs(method):
    data = epispec.simulate("seasonal_sirs", method="tau", until=7280, every=7, seed=1).to_frame()
    fit = epispec.fit("seasonal_sirs", data, method=method, parameters={"R0": 2, "d": 2, "lambda1": 0.3, "immunity": 1})
    for name, true in {"R0": 1.5, "d": 3, "lambda1": 0.15, "immunity": 2}.items():
        assert (
            abs(fit.estimates[name].value - true)
            < (4 if method == "lna" else 12) * fit.estimates[name].se
            < 0.05 * true
        )
