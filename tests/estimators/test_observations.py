"""Partial and noisy data: `lna` as a Kalman filter, `ode`, `exact` and `particle`."""

import numpy as np
import pandas as pd
import pytest
from references import sir_filter
from scipy import integrate, linalg, stats
from support import ROOT, SIR, assert_mean, assert_moments, cli, cli_json, faults, model, refused, shared, values

import epispec

SCHOOL = ("boarding_school", "boarding_school.csv")
WEEKLY = """
    population: 10000
    compartments: {S: N - I0, I: I0, R: 0}
    parameters: {R0: 2, rho: {value: 0.4, bounds: [0, 1]}, I0: 50}
    constants: {gamma: 0.25}
    transitions:
      infection: {from: S, to: I, rate: R0 * gamma * S * I / N}
      removal: {from: I, to: R, per_capita: gamma}
    observations:
      cases: {distribution: binomial, size: incidence(infection), probability: rho}
"""
TINY = """
    compartments: {S: 9, I: 2, R: 0}
    parameters: {beta: 1.5, gamma: 0.6}
    transitions:
      infection: {from: S, to: I, rate: beta * S * I / N}
      removal: {from: I, to: R, per_capita: gamma}
"""


def weekly_cases(spec, **options):
    runs = epispec.simulate(spec, until=70, every=7, observe=True, seed=1, **options)
    return runs.to_frame()[["time", "cases"]]


def test_the_boarding_school_by_lna_and_by_ode():
    lna, ode = (cli_json("fit", *SCHOOL, "--method", method) for method in ("lna", "ode"))
    assert [lna["estimates"][n]["value"] for n in ("beta", "gamma")] == [
        pytest.approx(1.781, abs=5e-4),
        pytest.approx(0.4722, abs=5e-5),
    ]
    assert [ode["estimates"][n]["value"] for n in ("beta", "gamma")] == pytest.approx([1.6895, 0.4761], abs=1e-4)
    path = integrate.odeint(
        lambda y, _: [-1.6895 * y[0] * y[1] / 763, (1.6895 * y[0] / 763 - 0.4761) * y[1]], [762, 1], range(15)
    )
    in_bed = pd.read_csv(ROOT / "specs" / "data" / SCHOOL[1])["in_bed"]
    # PyGOM reports -76.36 at these values, where SciPy's solver and Poisson law give -76.289.
    assert ode["loglik"] == pytest.approx(stats.poisson.logpmf(in_bed, path[1:, 1]).sum(), abs=1e-3)
    assert lna["loglik"] == pytest.approx(-60.43, abs=5e-3)
    assert lna["warnings"] == [] and len(lna["states"]["S_smoothed"]) == 15
    means, covariances = sir_filter(in_bed, (762, 1), *(lna["estimates"][n]["value"] for n in ("beta", "gamma")))
    for at, name in enumerate("SI"):
        assert lna["states"][f"{name}_filtered"][1:] == pytest.approx(means[:, at], rel=1e-4)
        assert lna["states"][f"{name}_filtered_sd"][1:] == pytest.approx(np.sqrt(covariances[:, at, at]), rel=1e-4)


def test_the_boarding_school_by_particle():
    found = cli_json(
        "loglik",
        *SCHOOL,
        "--method",
        "particle",
        "--set",
        "beta=1.781",
        "--set",
        "gamma=0.4722",
        "--particles",
        40_000,
        "--seed",
        1,
    )
    assert found["loglik"] == pytest.approx(-60.50, abs=4 * np.hypot(found["se"], 0.05)) and found["se"] < 0.1
    fit = epispec.fit(*SCHOOL, method="particle", seed=1)
    assert fit.converged and fit.loglik == pytest.approx(-60.35, abs=0.15)
    for name, value, se in [("beta", 1.85, 0.13), ("gamma", 0.480, 0.022)]:
        found = fit.estimates[name]
        assert found.value == pytest.approx(value, abs=0.3 * se) and found.se == pytest.approx(se, rel=0.2)
        assert found.lower < value - 1.5 * se and found.upper > value + 1.5 * se
        assert found.upper - found.lower == pytest.approx(2 * 1.96 * se, rel=0.2)


def test_the_monte_carlo_error_is_that_of_repeated_filters():
    found = [epispec.loglik(*SCHOOL, method="particle", particles=2000, seed=seed, workers=1) for seed in range(30)]
    assert np.std([own.loglik for own in found], ddof=1) == pytest.approx(np.mean([own.se for own in found]), rel=0.5)
    assert epispec.loglik(*SCHOOL, method="particle", particles=2000, seed=0, workers=3).loglik == found[0].loglik


def test_a_filter_that_collapses_says_so():
    found = epispec.loglik(*SCHOOL, method="particle", particles=200, seed=1, parameters={"beta": 0.1})
    assert "collapses" in found.warnings[0]
    dead = epispec.loglik("eyam", "eyam.csv", method="particle", particles=200, seed=1, parameters={"beta": 0.1})
    assert "collapses" in dead.warnings[0] and dead.to_dict()["loglik"] is None


def test_eyam_exactly():
    fit = epispec.fit("eyam", "eyam.csv", method="exact", intervals="wald")
    assert [values(fit)["beta"], values(fit)["gamma"], fit.loglik] == pytest.approx(
        [5.11606, 3.20384, -40.51799], abs=2e-5
    )
    assert [fit.estimates[name].se for name in fit.parameters] == pytest.approx([0.466, 0.289], abs=6e-4)


def test_exact_with_dependent_or_unbounded_jumps_and_its_limit():
    data, options = pd.DataFrame({"time": [0, 1, 3], "I": [10, 14, 9]}), {"parameters": {"N": 30}}
    i = np.arange(31)
    generator = np.diag((0.75 * i * (30 - i) / 30)[:-1], 1) + np.diag(0.25 * i[1:], -1)
    generator -= np.diag(generator.sum(axis=1))
    expected = np.log(linalg.expm(generator)[10, 14] * linalg.expm(2 * generator)[14, 9])
    assert epispec.loglik("sis", data, method="exact", **options).loglik == pytest.approx(expected)
    queue = model("compartments: {I: 10}\ntransitions:\n  come: {to: I, rate: 5}\n  go: {from: I, per_capita: 0.5}")
    stay, kept = np.exp(-0.5), np.arange(11)
    expected = np.log(stats.binom.pmf(kept, 10, stay) @ stats.poisson.pmf(14 - kept, 10 * (1 - stay)))
    assert epispec.loglik(queue, data[:2], method="exact").loglik == pytest.approx(expected)
    large = epispec.simulate("sir", until=40, every=10, seed=1, parameters={"N": 1e6, "I0": 1e4}).to_frame()
    with refused("E220", "states between the rows", "lna"):
        epispec.fit("sir", large, method="exact", parameters={"N": 1e6})


@pytest.mark.parametrize(("simulator", "dt"), [("ssa", None), ("binomial", 0.002)])
def test_particle_agrees_with_exact_on_a_tiny_model(simulator, dt):
    spec, data = model(TINY), pd.DataFrame({"time": range(4), "S": [9, 7, 4, 3], "I": [2, 3, 4, 2]})
    found = epispec.loglik(spec, data, method="particle", particles=40_000, simulator=simulator, dt=dt, seed=1)
    assert found.loglik == pytest.approx(epispec.loglik(spec, data, method="exact").loglik, abs=4 * found.se)
    assert "Use --method exact" in epispec.fit(spec, data).warnings[0]


def test_the_filter_and_the_smoother_are_exact_on_a_linear_model():
    """Constant inflows make a Brownian motion, whose joint normal law can be written down."""
    spec = model("""
        compartments: {A: 100, B: 50}
        parameters: {a: 30}
        transitions:
          both: {change: {A: 1, B: 2}, rate: a}
          one: {to: B, rate: 20}
        observations:
          level: {distribution: normal, mean: A - B / 2, sd: 3}
          flow: {distribution: normal, mean: incidence(both) + B / 10, sd: 2}
          total: {distribution: exact, value: cumulative(one)}
    """)
    data = pd.DataFrame(
        {"time": [1, 2, 3, 5], "level": [66, None, 41, 24], "flow": [41, 55, 57, 80], "total": [None, 43, None, None]}
    )
    rates, upto = np.repeat([30.0, 20.0], 5), lambda t, which: np.kron(np.eye(2)[which], np.arange(5) < t)

    def a_and_b(t):
        return upto(t, 0), 2 * upto(t, 0) + upto(t, 1)

    rows = [(a_and_b(t)[0] - a_and_b(t)[1] / 2, 75, 9) for t in (1, 3, 5)]
    rows += [(upto(t, 0) - upto(t - 1, 0) + a_and_b(t)[1] / 10, 5, 4) for t in (1, 2, 3, 5)] + [(upto(2, 1), 0, 0)]
    design, offsets, noise = map(np.array, zip(*rows, strict=True))
    seen, spread = np.array([66, 41, 24, 41, 55, 57, 80, 43]), (design * rates) @ design.T + np.diag(noise)
    assert epispec.loglik(spec, data).loglik == pytest.approx(
        stats.multivariate_normal.logpdf(seen, offsets + design @ rates, spread)
    )
    fit = epispec.fit(spec, data)
    rates[:5] = values(fit)["a"]
    spread, link = (design * rates) @ design.T + np.diag(noise), (design * rates) @ upto(2, 0)
    for kind, known in [("smoothed", slice(None)), ("filtered", [0, 3, 4, 7])]:
        gain, state = np.linalg.solve(spread[known][:, known], link[known]), fit.states.set_index("time").loc[2]
        assert state[f"A_{kind}"] == pytest.approx(100 + 2 * rates[0] + gain @ (seen - offsets - design @ rates)[known])
        assert state[f"A_{kind}_sd"] ** 2 == pytest.approx(2 * rates[0] - gain @ link[known])


@pytest.mark.parametrize("method", ["ssa", "ode"])
def test_each_distribution_is_drawn_from_and_scored_as_scipy_has_it(method):
    spec = model("""
        compartments: {X: 40}
        transitions: {none: {from: X, per_capita: 0}}
        observations:
          p: {distribution: poisson, mean: X / 8}
          n: {distribution: negative_binomial, mean: X, size: 2.5}
          b: {distribution: binomial, size: X, probability: 0.3}
          g: {distribution: normal, mean: -X, sd: 2}
    """)
    laws = {
        "p": stats.poisson(5),
        "n": stats.nbinom(2.5, 2.5 / 42.5),
        "b": stats.binom(40, 0.3),
        "g": stats.norm(-40, 2),
    }
    data = epispec.simulate(spec, method=method, times=[1], runs=20_000, observe=True, seed=1).to_frame()
    for name, law in laws.items():
        assert_moments(data[name], law.mean(), law.var())
    some = data[:30].assign(time=range(1, 31))[["time", *laws]]
    expected = sum((law.logpdf if name == "g" else law.logpmf)(some[name]).sum() for name, law in laws.items())
    assert epispec.loglik(
        spec, some, method="particle" if method == "ssa" else "ode", particles=20
    ).loglik == pytest.approx(expected)


def test_observing_does_not_change_the_runs_and_periods_may_overlap():
    spec = model(SIR + "observations:\n  week: {distribution: exact, value: incidence(infection), period: 7}")
    runs = epispec.simulate(spec, until=30, every=1, runs=3, seed=1, observe=True)
    assert np.array_equal(runs.counts, epispec.simulate(spec, until=30, every=1, runs=3, seed=1).counts)
    s = runs.counts[:, :, 0]
    assert np.array_equal(runs.columns["week"], s[:, np.maximum(np.arange(31) - 7, 0)] - s)
    with refused("E417", "overlaps"):
        epispec.fit(spec, runs.to_frame()[["run", "time", "week"]])


@pytest.mark.parametrize("method", ["lna", "ode", "particle"])
def test_a_dropped_row_is_a_blank_one_and_incidence_never_piles_up(method):
    spec = model(
        WEEKLY.replace("binomial, size: incidence(infection), probability:", "poisson, mean: incidence(infection) *")
    )
    data, options = weekly_cases(spec), {"method": method, "seed": 1, "particles": 1000}
    gaps = data["time"].isin([7, 14, 21, 42])
    blank = epispec.loglik(spec, data.assign(cases=data["cases"].mask(gaps)), **options).loglik
    assert epispec.loglik(spec, data[~gaps & (data["time"] > 0)], **options).loglik == pytest.approx(blank)
    assert epispec.loglik(spec, data, **options).loglik < blank


def test_since_previous_spans_a_gap():
    spec = model(WEEKLY.replace("rho}", "rho, period: since_previous}"))
    data = epispec.simulate(spec, times=[3, 10, 11, 30], observe=True, seed=1).to_frame()[["time", "cases"]]
    size = np.diff(-epispec.simulate(spec, method="ode", times=[0, 3, 10, 11, 30]).counts[0, :, 0])
    assert_mean((data["cases"] - 0.4 * size) / size, 0, sd=0.1)
    runs = epispec.simulate(spec, times=[3, 10, 11, 30], observe=True, runs=200, seed=1)
    infections = -np.diff(runs.counts[:, :, 0], prepend=9950)
    for residuals in ((runs.columns["cases"] - 0.4 * infections) / np.sqrt(0.4 * 0.6 * infections)).T:
        assert_moments(residuals, 0, 1)
    with_blank = pd.concat([data, pd.DataFrame({"time": [20], "cases": [None]})])
    assert epispec.loglik(spec, with_blank).loglik == pytest.approx(epispec.loglik(spec, data).loglik)


@pytest.mark.parametrize("start", [{}, {"R0": 20, "rho": 0.04, "I0": 5}, {"R0": 0.2, "rho": 0.9, "I0": 500}])
def test_initial_counts_and_reporting_rates_are_estimated(start):
    spec = model(WEEKLY)
    fit = epispec.fit(spec, weekly_cases(spec), parameters=start)
    assert all(
        abs(fit.estimates[n].value - true) < 3 * fit.estimates[n].se
        for n, true in zip(spec.parameters, spec.theta, strict=True)
    )
    assert fit.loglik > epispec.loglik(spec, weekly_cases(spec)).loglik


@pytest.mark.long
def test_design_and_study_honour_observations():
    spec, options = model(WEEKLY), {"until": 70, "every": 7, "fix": "I0"}
    planned, found = epispec.design(spec, **options), epispec.study(spec, runs=150, seed=1, **options)
    for name in ("R0", "rho"):
        assert planned.estimates[name]["se"] == pytest.approx(found.estimates[name]["sd"], rel=4 / np.sqrt(300))
    assert planned.estimates["R0"]["se"] > 1.5 * planned.estimates["R0"]["se_continuous"]


@pytest.mark.long
def test_the_coverage_for_weekly_reported_cases():
    found = epispec.study(model(WEEKLY), until=70, every=7, fix="I0", runs=2000, seed=1)
    assert all(0.92 <= found.estimates[name]["coverage"] <= 0.97 for name in ("R0", "rho"))


def test_tristan_da_cunha():
    stages = "".join(f"      w{k}: {{from: T{k}, to: T{k + 1}, per_capita: 4 / D_imm}}\n" for k in (1, 2, 3))
    spec = model(f"""
    compartments: {{S: 279, E: 0, I: 2, T1: 3, T2: 0, T3: 0, T4: 0, L: 0}}
    parameters: {{R0: 7, D_lat: 1, D_inf: 4, alpha: 0.5, D_imm: 10, rho: 0.65}}
    observations:
      cases: {{distribution: poisson, mean: rho * incidence(onset)}}
    transitions:
      infection: {{from: S, to: E, rate: R0 / D_inf * S * I / N}}
      onset: {{from: E, to: I, per_capita: 1 / D_lat}}
      recovery: {{from: I, to: T1, per_capita: 1 / D_inf}}
{stages}      protection: {{from: T4, to: L, per_capita: alpha * 4 / D_imm}}
      loss: {{from: T4, to: S, per_capita: (1 - alpha) * 4 / D_imm}}
    """)
    found = epispec.loglik(
        spec, shared("outbreaks/tristan_da_cunha_1971.csv"), method="particle", particles=50_000, seed=1
    )
    assert found.loglik == pytest.approx(-118.24, abs=4 * np.hypot(found.se, 0.07)) and found.se < 0.25


@pytest.mark.long
def test_kikwit_with_decaying_transmission():
    spec = model("""
        population: 5364500
        time: {start: 1995-01-06}
        compartments: {S: N - 1, E: 0, I: 1, R: 0}
        parameters: {beta: 0.25, q: 0.1, k: 5}
        constants: {sigma: 1/9, gamma: 1/7, control: 130}
        definitions: {R0: beta / gamma}
        transitions:
          infection: {from: S, to: E, rate: "beta * exp(-q * max(t - control, 0)) * S * I / N"}
          onset: {from: E, to: I, per_capita: sigma}
          removal: {from: I, to: R, per_capita: gamma}
        observations:
          onsets: {distribution: negative_binomial, mean: incidence(onset), size: k}
    """)
    options = {"data": shared("outbreaks/ebola_kikwit_1995.csv"), "where": {"reporting": 1}}
    for method in ("lna", "ode"):
        fit = epispec.fit(spec, method=method, **options)
        assert fit.converged and 1.1 < values(fit)["R0"] < 2.5 and values(fit)["q"] > 0.1
    earlier = epispec.fit(spec, parameters={"control": 110}, **options)
    assert 0.02 < earlier.estimates["q"].lower < earlier.estimates["q"].upper < 1
    table = pd.read_csv(options["data"]).query("reporting == 1 and date > '1995-01-06'")
    days = (pd.to_datetime(table["date"]) - pd.Timestamp("1995-01-06")).dt.days.to_numpy()

    def loglik(beta, q, k):
        def slopes(t, x):
            infection = beta * np.exp(-q * max(t - 110, 0)) * x[0] * x[2] / 5364500
            return [-infection, infection - x[1] / 9, x[1] / 9 - x[2] / 7, x[1] / 9]

        path = integrate.solve_ivp(
            slopes, (0, days[-1]), [5364499, 0, 1, 0], dense_output=True, rtol=1e-9, atol=1e-9
        ).sol
        return stats.nbinom.logpmf(table["onsets"], k, k / (k + path(days)[3] - path(days - 1)[3])).sum()

    fit = epispec.fit(spec, method="ode", parameters={"control": 110}, **options)
    theta = np.array([values(fit)[name] for name in ("beta", "q", "k")])
    assert fit.loglik == pytest.approx(loglik(*theta), abs=1e-3)
    assert all(loglik(*theta * (1 + step)) < fit.loglik for step in 0.01 * np.vstack([np.eye(3), -np.eye(3)]))


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        ("observations: {c: {distribution: poison, mean: I}}", "Did you mean 'poisson'?"),
        ("observations: {c: {distribution: binomial, mean: I}}", "size and probability"),
        ("observations: {c: {distribution: poisson, mean: incidence(infect)}}", "Did you mean 'infection'?"),
        ("observations: {c: {distribution: poisson, mean: I, period: 7}}", "incidence"),
        ("observations: {I: {distribution: poisson, mean: I}}", "same column"),
        ("  more: {to: S, rate: incidence(infection)}", "only in an observation"),
    ],
)
def test_bad_observations_are_refused(extra, words):
    (fault,) = faults(SIR + extra)
    assert fault.place.line == 7 and words in str(fault)


def test_methods_that_need_the_whole_state_name_those_that_do_not():
    ran = cli("fit", *SCHOOL, "--method", "contrast")
    assert ran.status == 2 and "These suit: lna, log-lna, ode and particle." in ran.err
