"""`log-lna` against closed forms, SciPy's quadrature and the particle filter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from references import rounded_normal
from scipy import special, stats
from support import ROOT, SIR, cli_json, model, refused, values

import epispec
from epispec.api.arguments import read_problem
from epispec.filters.log_kalman import LogKalmanFilter

SCHOOL = ("boarding_school", "boarding_school.csv")
SEIR = ROOT / "tests" / "cases" / "seir.yaml"
# A Yule process, whose mean and variance at t = 1 have closed forms. X is the count, and R never changes.
YULE = """
    compartments: {X: x0, R: 5}
    constants: {x0: 4, a: 0.3, b: 1}
    parameters: {rate: 1.2}
    transitions:
      birth: {to: X, rate: rate * X}
    observations:
      seen: {%s}
"""


def yule_moments(start):
    return start * np.exp(1.2), start * np.exp(1.2) * np.expm1(1.2)


def one_row(own, seen, **parameters):
    return float(epispec.loglik(own, pd.DataFrame({"time": [1], "seen": [seen]}), parameters=parameters))


def over_normal(log_density, centre, variance):
    """log E[density], on a grid that is fine enough for any of these."""
    level = centre + np.sqrt(variance) * np.linspace(-25, 25, 200_001)
    logs = log_density(level) + stats.norm.logpdf(level, centre, np.sqrt(variance))
    return special.logsumexp(logs) + np.log(level[1] - level[0])


def over_gamma(log_density, mean, shape):
    level = np.log(mean) + np.linspace(-30 / np.sqrt(shape) - 30 / shape, min(30 / np.sqrt(shape), 12), 200_001)
    logs = log_density(level) + stats.loggamma.logpdf(level, shape, np.log(mean / shape))
    return special.logsumexp(logs) + np.log(level[1] - level[0])


def rounded(seen, mean, sd):
    with np.errstate(divide="ignore"):
        return np.log(stats.norm.sf(seen - 0.5 if seen else -np.inf, mean, sd) - stats.norm.sf(seen + 0.5, mean, sd))


OF_THE_MEAN = {
    "distribution: poisson, mean: a * X": stats.poisson.logpmf,
    "distribution: negative_binomial, mean: a * X, size: 2.5": lambda y, m: stats.nbinom.logpmf(
        y, 2.5, 2.5 / (2.5 + m)
    ),
    "distribution: lognormal, median: a * X, sd: 0.4": lambda y, m: stats.lognorm.logpdf(y, 0.4, scale=m),
    "distribution: rounded_normal, mean: a * X, sd: sqrt(a * X + 0.04 * (a * X)^2)": lambda y, m: rounded(
        y, m, np.sqrt(m + 0.04 * m**2)
    ),
}


@pytest.mark.parametrize("observation", OF_THE_MEAN)
def test_a_report_has_its_own_distribution_over_an_uncertain_mean(observation):
    own = model(YULE % observation)
    for start, seen in [
        (4, 0),
        (4, 1),
        (4, 5),
        (4, 60),
        (1, 2),
        (0.05, 0),
        (0.05, 3),
        (3000, 2900),
        (3000, 3500),
        (100, 70),
    ]:
        if (seen or "lognormal" not in observation) and (start >= 1 or "normal" not in observation):
            mean, variance = yule_moments(start)
            spread = np.log1p(variance / mean**2)
            density = lambda level, seen=seen: OF_THE_MEAN[observation](seen, np.exp(level))  # noqa: E731
            expected = over_normal(density, np.log(0.3 * mean) - spread / 2, spread)
            if "normal" not in observation:
                expected = over_gamma(density, 0.3 * mean, mean**2 / variance)
            assert one_row(own, seen, x0=start) == pytest.approx(expected, abs=2e-3 if start >= 1 else 2e-2), (
                start,
                seen,
            )


@pytest.mark.parametrize("name", ["binomial", "beta_binomial, concentration: 7"])
def test_a_probability_that_follows_the_state_is_normal_in_its_logit(name):
    own = model(YULE % f"distribution: {name}, size: 50, probability: X / 1000")
    mean, variance = yule_moments(40)
    chance = mean / 1000
    spread = np.log1p(variance / (mean * (1 - chance)) ** 2)
    for seen in (0, 6, 30, 50):

        def density(level, seen=seen):
            p = special.expit(level)
            return (
                stats.binom.logpmf(seen, 50, p)
                if name == "binomial"
                else stats.betabinom.logpmf(seen, 50, 7 * p, 7 - 7 * p)
            )

        expected = over_normal(density, special.logit(chance) - spread * (0.5 - chance), spread)
        assert one_row(own, seen, x0=40) == pytest.approx(expected, abs=1e-3)
    assert one_row(own, 51, x0=40) == -np.inf


@pytest.mark.parametrize("name", ["binomial", "beta_binomial, concentration: 12"])
@pytest.mark.parametrize(
    ("transition", "law"),
    [
        ("{to: X, rate: rate * X}", stats.nbinom(4, np.exp(-1.2))),
        ("{to: X, rate: rate}", stats.poisson(1.2)),
        ("{from: X, per_capita: rate}", stats.binom(4, -np.expm1(-1.2))),
    ],
    ids=["births", "arrivals", "deaths"],
)
def test_a_share_of_a_small_count_has_the_jump_processs_own_probability(name, transition, law):
    spec = YULE % f"distribution: {name}, size: incidence(birth), probability: a"
    own, sizes = model(spec.replace("{to: X, rate: rate * X}", transition)), np.arange(1, 400)
    for seen in range(5):
        given = stats.binom(sizes, 0.3) if name == "binomial" else stats.betabinom(sizes, 3.6, 8.4)
        expected = np.log(law.pmf(sizes) @ given.pmf(seen) + law.pmf(0) * (seen == 0))
        assert one_row(own, seen) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("chance", "concentration"), [(0.001, 5), (0.7, 5), (0.9, 10), (0.999, 10), (1, 10)])
def test_a_beta_binomial_of_a_large_uncertain_count(chance, concentration):
    own = model(YULE % "distribution: beta_binomial, size: incidence(birth), probability: a, concentration: b")
    law, sizes = stats.nbinom(30, np.exp(-1.2)), np.arange(1, 400)
    given = stats.betabinom(sizes, concentration * chance, concentration * (1 - chance) + 1e-12)
    for seen in (np.array([0.7, 1, 1.3]) * law.mean() * chance).round():
        expected = np.log(law.pmf(sizes) @ given.pmf(seen))
        assert one_row(own, seen, x0=30, a=chance, b=concentration) == pytest.approx(
            expected, abs=0.03 if seen else 2e-3
        )


def test_a_rounded_normal_without_spread_is_the_rounded_mean():
    own, (mean, variance) = model(YULE % "distribution: rounded_normal, mean: X, sd: 0.001"), yule_moments(30)
    spread = np.log1p(variance / mean**2)
    law = stats.lognorm(np.sqrt(spread), scale=mean * np.exp(-spread / 2))
    for seen in (70, 100, 140):
        assert one_row(own, seen, x0=30) == pytest.approx(np.log(law.cdf(seen + 0.5) - law.cdf(seen - 0.5)), abs=0.01)


def weekly(observations, more="", **columns):
    own = model(SIR.replace("990, I: 10", "997, I: 3") + more + "observations:\n" + observations)
    return own, pd.DataFrame({"time": 7 * np.arange(1, 1 + len(next(iter(columns.values())))), **columns})


WEEKS = [1, 2, 9, 45, 110, 95, 30, 12, 2, 1]
CASES = "  cases: {distribution: poisson, mean: 0.4 * incidence(infection)}\n"


def test_one_model_has_one_likelihood_however_it_is_written():
    def loglik(*spec, **columns):
        return float(epispec.loglik(*weekly(*spec, **columns)))

    survey, seen = "  n: {distribution: binomial, size: 200, probability: %s}", np.array([199, 183, 150, 95, 60, 47])
    assert loglik(survey % "S / N", n=seen) == pytest.approx(loglik(survey % "(I + R) / N", n=200 - seen), abs=1e-6)
    share = "  n: {distribution: binomial, size: '%s', probability: 0.4}"
    sizes = ["incidence(infection)", "min(incidence(infection), 300)", "incidence(infection) * (1 if t > 0 else 0)"]
    assert np.ptp([loglik(share % size, n=WEEKS[:4]) for size in sizes]) < 1e-6
    late = "events: [{at: 1000, set: {I: I + 1}}]\n"
    assert loglik(CASES, late, cases=WEEKS) == pytest.approx(loglik(CASES, cases=WEEKS), abs=1e-6)


def test_a_total_holds_past_an_event_unless_the_event_makes_it_uncertain():
    for amount, is_certain in (("I + 5", True), ("5", False)):
        states = epispec.fit(*weekly(CASES, f"events: [{{at: 10, set: {{I: {amount}}}}}]\n", cases=WEEKS)).states
        totals = states.loc[states["time"] > 10, ["S_filtered", "I_filtered", "R_filtered"]].sum(axis=1)
        assert np.allclose(totals, 1005) if is_certain else np.ptp(totals) > 0.1


def test_an_exact_count_stays_exact_and_leaves_a_report_possible():
    removed = [2, 9, 30, 110, 330, 600, 740, 790, 805, 810]
    states = epispec.fit(*weekly(CASES + "  gone: {distribution: exact, value: R}", cases=WEEKS, gone=removed)).states
    assert states["R_filtered"][1:].to_numpy() == pytest.approx(removed)
    own, table = weekly(CASES, cases=[1], R=[2])
    exact = epispec.loglik(own, table, method="particle", seed=1)
    assert float(epispec.loglik(own, table)) == pytest.approx(float(exact), abs=0.7)


def test_the_update_gives_the_posterior_of_a_gamma():
    found = epispec.fit(
        model(YULE.replace("1.2}", "{value: 1.2, bounds: [1.1999, 1.2001]}}") % "distribution: poisson, mean: a * X"),
        pd.DataFrame({"time": [1], "seen": [15]}),
        intervals="wald",
    )
    mean, variance = yule_moments(4)
    after = stats.gamma(mean**2 / variance + 15, scale=1 / (mean / variance + 0.3))
    last = found.states.iloc[-1]
    assert [last["X_filtered"], last["X_filtered_sd"]] == pytest.approx([after.mean(), after.std()], rel=2e-3)
    assert (last["R_filtered"], last["R_filtered_sd"]) == (5, 0)


@pytest.mark.parametrize(
    ("observation", "law"),
    [
        ("distribution: poisson, mean: b * R", stats.poisson(5)),
        ("distribution: negative_binomial, mean: 400 * b * R, size: 0.7", stats.nbinom(0.7, 0.7 / 2000.7)),
        ("distribution: beta_binomial, size: 8 * R, probability: 0.2, concentration: 4", stats.betabinom(40, 0.8, 3.2)),
        ("distribution: rounded_normal, mean: R / 2, sd: 3", rounded_normal(2.5, 3)),
    ],
)
def test_a_residual_is_the_mean_normal_score_of_its_count(observation, law):
    seen = law.ppf([1e-4, 0.05, 0.3, 0.5, 0.8, 0.99, 1 - 1e-6])
    found = epispec.fit(model(YULE % observation), pd.DataFrame({"time": np.arange(1, 8) / 7, "seen": seen}))
    assert found.loglik == pytest.approx(law.logpmf(seen).sum(), abs=1e-3)
    expected = stats.truncnorm.mean(*stats.norm.ppf([law.cdf(seen - 1), law.cdf(seen)]))
    assert found.residuals["residual"].to_numpy() == pytest.approx(expected, abs=0.02)


@given(
    st.lists(st.sampled_from([0, 0, 1, 3, 40, 2000, 10**6]), min_size=2, max_size=12),
    st.tuples(st.floats(-3, 1), st.floats(-4, 6), st.floats(-8, 0), st.floats(-2, 8)),
)
def test_any_reports_leave_a_state_that_is_possible(counts, logs):
    counts = np.minimum(counts, round(1e6 * np.exp(logs[2])))  # everybody, on one day
    own, table = epispec.load(SEIR), pd.DataFrame({"time": np.arange(1, len(counts) + 1), "cases": counts})
    kalman = LogKalmanFilter(own, read_problem(own, np.ones(4, bool), table, {}).schedule)
    ((mean, covariance),) = kalman.last_moments(np.exp([logs]))
    assert np.isfinite(kalman.loglik(np.exp([logs]))[0]) and np.all(mean >= -1e-6)
    assert mean[:4].sum() == pytest.approx(1e6, rel=1e-6)
    assert abs(covariance[:4, :4].sum()) <= 1e-6 * np.abs(covariance).max()
    assert np.linalg.eigvalsh(covariance)[0] >= -1e-6 * np.abs(covariance).max()
    drawn = kalman.states_from(mean, covariance, np.random.default_rng(1).normal(size=(20, len(mean))))
    assert drawn[:, :4].sum(axis=1) == pytest.approx(1e6, rel=1e-6) and drawn.min() >= -1e-3


@pytest.mark.long
def test_it_follows_an_outbreak_that_takes_off_late():
    late = {"N": 1e5, "I0": 1.5, "beta": 0.5, "sigma": 1 / 3, "gamma": 0.25, "rho": 0.05}
    own = model(SEIR.read_text().replace("E: I0, I: I0", "E: 0, I: 2 * I0")).with_values(late)
    table = pd.DataFrame({"time": 7 * np.arange(1, 15), "cases": [0, 0, 0, 0, 0, 0, 0, 1, 2, 1, 2, 10, 10, 13]})
    exact = epispec.loglik(own, table, method="particle", particles=20_000, simulator="tau", seed=1)
    assert float(epispec.loglik(own, table)) == pytest.approx(float(exact), abs=2.5)


def test_overlapping_totals_all_hold():
    pairs = model("""
        compartments: {A: 60, B: 25, AB: 0}
        parameters: {join: 0.01, part: 0.2}
        transitions:
          joining: {change: {A: -1, B: -1, AB: 1}, rate: join * A * B}
          parting: {change: {A: 1, B: 1, AB: -1}, rate: part * AB}
        observations:
          seen: {distribution: poisson, mean: 3 * AB}
    """)
    states = epispec.fit(pairs, pd.DataFrame({"time": [1, 2, 3, 4, 5], "seen": [40, 30, 62, 41, 60]})).states
    for free, total in (("A", 60), ("B", 25)):
        assert (states[f"{free}_filtered"] + states["AB_filtered"]).to_numpy() == pytest.approx(total)
        assert states[f"{free}_filtered_sd"].to_numpy() == pytest.approx(states["AB_filtered_sd"], abs=1e-6)


def test_it_is_the_default_for_reports_alone_and_is_lna_on_other_columns():
    assert {cli_json(command, *SCHOOL)["method"] for command in ("fit", "loglik")} == {"log-lna"}
    assert epispec.forecast(*SCHOOL, until=15, runs=20, seed=1).method == "log-lna"
    own = model(SIR + "observations:\n  ill: {distribution: normal, mean: I, sd: 4}")
    table = epispec.simulate(own, until=30, every=3, observe=True, seed=1).to_frame()[["time", "R", "ill"]]
    default, named = (epispec.loglik(own, table, method=method) for method in (None, "log-lna"))
    assert default.method == "lna" and float(named) == pytest.approx(float(default), abs=1e-9)


def test_a_table_may_mix_reports_with_exact_and_normal_columns():
    own = model(
        SIR
        + "observations:\n  ill: {distribution: normal, mean: I, sd: 15}\n"
        + "  cases: {distribution: negative_binomial, mean: 0.5 * incidence(infection), size: 8}"
    )
    table = epispec.simulate(own, until=24, every=3, observe=True, seed=2).to_frame()[["time", "R", "ill", "cases"]]
    table.loc[table.index[::3], "R"] = table.loc[table.index[1::3], "R"] = np.nan
    exact = epispec.loglik(own, table, method="particle", particles=100_000, seed=1)
    assert float(epispec.loglik(own, table)) == pytest.approx(float(exact), abs=0.5)
    states = epispec.fit(own, table).states.set_index("time")
    known = table.dropna().set_index("time")
    assert states.loc[known.index, "R_filtered"].to_numpy() == pytest.approx(known["R"])


@pytest.mark.parametrize(
    "observation",
    [
        "lognormal, median: rho * I, sd: s",
        "beta_binomial, size: incidence(infection), probability: rho, concentration: 2 / s^2",
        "beta_binomial, size: 400, probability: rho * I / N, concentration: 20 / s^2",
        "rounded_normal, mean: rho * I, sd: s * rho * I + 1",
    ],
)
def test_the_new_distributions_are_simulated_and_fitted_by_every_method(observation):
    spec = SIR.replace("990, I: 10", "19900, I: 100").replace(
        "0.25}", "0.25, rho: {value: 0.4, bounds: [0, 1]}, s: 0.2}"
    )
    own = model(f"{spec}observations:\n  seen: {{distribution: {observation}}}")
    table = epispec.simulate(own, until=40, every=1, observe=True, seed=3).to_frame()[["time", "seen"]][1:]
    found = epispec.fit(own, table, fix="gamma", level=0.999, parameters={"beta": 2, "s": 1})
    assert found.method == "log-lna" and found.warnings == []
    for name, true in {"beta": 0.5, "rho": 0.4, "s": 0.2}.items():
        assert found.estimates[name].lower < true < found.estimates[name].upper
    exact = epispec.loglik(own, table, method="particle", particles=2000, simulator="tau", seed=1)
    assert float(epispec.loglik(own, table)) == pytest.approx(float(exact), abs=0.4)
    for method in ("lna", "ode"):
        other = epispec.fit(own, table, fix="gamma", method=method, intervals="wald")
        assert values(other)["beta"] == pytest.approx(values(found)["beta"], rel=0.05)
    ahead = epispec.forecast(own, table, fit=found, until=42, runs=100, seed=1).to_frame()
    assert (ahead["seen_q95"] > ahead["seen_q05"]).all()


def test_reports_that_no_distribution_allows_are_refused_by_row():
    with refused("E406", "seen cannot be 0", "above zero"):
        one_row(model(YULE % "distribution: lognormal, median: X, sd: 1"), 0)
    with refused("E409", "seen is 9 at time 1"):
        own = model(YULE % "distribution: binomial, size: R, probability: a")
        epispec.fit(own, pd.DataFrame({"time": [1], "seen": [9]}))


@pytest.mark.parametrize("method", ["lna", "log-lna"])
def test_trailing_zeros_of_an_exact_count_say_little(method):
    spec, table = (ROOT / "tests" / "cases" / f"trailing_zeros.{kind}" for kind in ("yaml", "csv"))
    whole, short = (epispec.fit(spec, table, fix="rho", method=method, until=until) for until in (None, 56))
    assert values(short)["gamma"] == pytest.approx(0.237, abs=1e-3)
    assert whole.converged and whole.warnings == [] and short.loglik - 1 < whole.loglik <= short.loglik
    assert values(whole)["gamma"] == pytest.approx(0.237, abs=short.estimates["gamma"].se / 4)
