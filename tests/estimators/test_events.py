"""`mle` on event logs, and `martingale` on frequent counts."""

import numpy as np
import pytest
from references import assert_peak, sir_moments
from scipy import integrate, optimize, stats
from support import SIR, model, outbreak, refused, values, write

import epispec


def path_of(log, until):
    """The SIR's state before each event and after the last, and how long it lasted."""
    infected = np.append(0, np.cumsum(log["transition"] == "infection"))
    removed = np.arange(len(infected)) - infected
    return 990 - infected, 10 + infected - removed, np.diff([0, *log["time"], until]), infected[-1], removed[-1]


@pytest.mark.parametrize("until", [None, 12.0])
def test_mle_is_events_over_exposure(until):
    log = outbreak(events=True, until=20)
    fit = epispec.fit("sir", log.sample(frac=1, random_state=0), until=until)
    s, i, spans, infections, removals = path_of(log.query(f"time <= {until or 20}"), until or log["time"].max())
    expected = np.array([infections / (s * i / 1000 @ spans), removals / (i @ spans)])
    assert fit.method == "mle"
    assert [values(fit)["beta"], values(fit)["gamma"]] == pytest.approx(expected, rel=1e-12)
    np.testing.assert_allclose(fit.covariance, np.diag(expected**2 / [infections, removals]), rtol=1e-12)


def test_profile_intervals_and_tests_of_a_ratio_of_poisson_rates():
    log = outbreak(events=True, until=10)
    fit = epispec.fit("sir", log, until=10, intervals="profile", test=["R0 > 1", "gamma != 0.3", "d < 4"])
    s, i, spans, infections, removals = path_of(log, 10)
    odds = (s * i / 1000 @ spans) / (i @ spans)

    def ratio_deviance(r0):  # given their total, the infections are binomial
        fitted, held = (
            stats.binom.logpmf(infections, len(log), p) for p in (infections / len(log), 1 - 1 / (1 + r0 * odds))
        )
        return 2 * (fitted - held)

    def rate_deviance(gamma):
        return 2 * (stats.poisson.logpmf(removals, removals) - stats.poisson.logpmf(removals, gamma * i @ spans))

    for name, deviance in [("R0", ratio_deviance), ("gamma", rate_deviance), ("d", lambda d: rate_deviance(1 / d))]:
        found = fit.estimates[name]
        ends = [optimize.brentq(lambda v, f=deviance: f(v) - 3.841459, found.value, found.value * k) for k in (0.2, 5)]
        assert [found.lower, found.upper] == pytest.approx(ends, rel=5e-4)
    sizes = np.sqrt([ratio_deviance(1), rate_deviance(0.3), rate_deviance(0.25)])
    assert np.abs([test.statistic for test in fit.tests]) == pytest.approx(sizes, rel=1e-4)
    first, second, third = (test.statistic for test in fit.tests)
    expected = [stats.norm.sf(first), 2 * stats.norm.sf(abs(second)), stats.norm.cdf(third)]
    assert [test.p_value for test in fit.tests] == pytest.approx(expected)


def test_mle_is_numerical_where_rates_are_not_linear_and_vary_with_time():
    spec = model("""
        compartments: {X: 0}
        parameters: {a: 30, b: 0.2}
        transitions:
          arrival: {to: X, rate: a * exp(-b * t) * (2 if t > 4 else 1)}
    """)
    log = outbreak(spec, events=True, until=10)

    def loglik(a, b):
        def rate(t):
            return a * np.exp(-b * t) * (1 + (t > 4))

        return np.log(rate(log["time"])).sum() - integrate.quad(rate, 0, 10, points=[4])[0]

    fit = epispec.fit(spec, log, until=10, parameters={"a": 3, "b": 2})
    assert_peak(loglik, fit)
    assert fit.loglik == pytest.approx(loglik(**values(fit)))


def test_a_reparametrised_model_gives_the_same_estimates():
    log = outbreak(events=True, runs=2)
    spec = SIR.replace("beta: 0.5, gamma: 0.25", "R0: 2, d: 2").replace(
        "R0: beta / gamma", "beta: R0 / d, gamma: 1 / d"
    )
    np.testing.assert_allclose(*(epispec.fit(m, log).to_frame().sort_index() for m in ("sir", model(spec))), rtol=1e-4)


def test_no_events_of_a_kind_and_impossible_logs():
    fit = epispec.fit("sir", write("log.csv", "time,transition\n0.5,removal\n0.7,removal"))
    assert values(fit)["beta"] == 0 and np.isnan(fit.estimates["beta"].se) and "bound" in fit.warnings[0]
    with refused("E410", "log.csv:2", "Did you mean 'removal'?"):
        epispec.fit("sir", write("log.csv", "time,transition\n0.5,removed"))
    with refused("E411", "log.csv:3", "I = 0"):
        epispec.fit("sir", write("log.csv", "time,transition\n0.5,removal\n1,infection"), parameters={"I0": 1})
    with refused("E220", "These suit: mle."):
        epispec.fit("sir", "log.csv", method="lna")


def test_martingale_is_fierros_estimator_with_his_tests():
    data = outbreak(until=30, every=0.02)
    fit = epispec.fit(model(SIR.replace("R0: beta", "R0: 0.99 * beta")), data, method="martingale", test="beta > 0.45")
    s, i = data["S"].to_numpy()[:-1], data["I"].to_numpy()[:-1]
    infections, removals = 990 - data["S"].iloc[-1], data["R"].iloc[-1]
    beta, gamma = infections / (s @ i / 1000 * 0.02), removals / (i.sum() * 0.02)
    assert [values(fit)["beta"], values(fit)["gamma"]] == pytest.approx([beta, gamma], rel=1e-12)
    assert fit.estimates["beta"].se == pytest.approx(beta / np.sqrt(infections))
    assert fit.tests[0].statistic == pytest.approx(np.sqrt(infections) * (beta / 0.45 - 1))
    held = epispec.fit("model.yaml", data, method="martingale", fix={"gamma": 0.3}, test="R0 > 1")
    infections_under_null = 990 - sir_moments([990, 10], (0, 30), 0.3 / 0.99, 0.3, 1000)[0][0]
    assert held.tests[0].statistic == pytest.approx((0.99 * beta / 0.3 - 1) * np.sqrt(infections_under_null))
    assert (fit.loglik, fit.warnings) == (None, [])
    assert "too coarse" in epispec.fit("eyam", "eyam.csv", method="martingale").warnings[0]


def test_martingale_needs_columns_of_events_where_jumps_cancel():
    data = outbreak("sis", until=20, every=0.05, incidence=True)
    with refused("E220", "column of events", "lna"):
        epispec.fit("sis", data[["time", "I"]], method="martingale")
    fit = epispec.fit("sis", data[["time", "I", "recovery"]], method="martingale")
    assert values(fit)["gamma"] == pytest.approx(data["recovery"].sum() / (data["I"][:-1].sum() * 0.05))
    assert epispec.fit("sis", data).estimates["gamma"].se == pytest.approx(fit.estimates["gamma"].se, rel=0.05)


def test_transitions_that_share_a_parameter_pool():
    data = outbreak("sis_complete_graph", until=1, every=0.01, incidence=True)
    recoveries = data["first_recovery"].sum() + data["later_recovery"].sum()
    theta = epispec.fit("sis_complete_graph", data, method="martingale").estimates["theta"]
    assert (theta.value, theta.se) == pytest.approx(
        recoveries / (data["X"][:-1].sum() * 0.01) / np.sqrt([1, recoveries])
    )
