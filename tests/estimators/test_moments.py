import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import refused, values

import epispec

SPEC = "sis_complete_graph"


def share_infectious(lam, theta):
    if lam == theta:
        return 1 / (1 + theta)
    return (lam - theta) * np.exp(lam - theta) / (lam * np.exp(lam - theta) - theta)


def seen(x, v):
    return pd.DataFrame({"time": [1], "X": [x], "V": [v]})


@pytest.mark.parametrize(
    ("lam", "share", "variance", "covariance", "rate"),
    [
        (0.3, 0.408460, 2.25496, 0.15440, 0.221734),
        (1, 0.5, 8.13120, 0.48818, 0.061492),
        (2, 0.612700, 19.81639, 0.94873, 0.025232),
    ],
)
def test_the_limit_covariance_and_the_moderate_deviation_rate(lam, share, variance, covariance, rate):
    assert share_infectious(lam, 1) == pytest.approx(share, abs=5e-7)
    fit = epispec.fit(SPEC, seen(1000 * share_infectious(lam, 1), 1000 / np.e), intervals="moderate", alpha=0.75)
    assert fit.method == "moments" and values(fit) == pytest.approx({"lambda": lam, "theta": 1}, rel=1e-5)
    np.testing.assert_allclose(1000 * fit.covariance, [[variance, covariance], [covariance, 1.71828]], rtol=5e-5)
    found, reach = fit.to_dict()["estimates"]["lambda"], 1000**-0.25
    assert (found["upper"] - found["value"], found["rate"]) == pytest.approx((reach, rate), rel=5e-5)
    assert found["value"] - found["lower"] == pytest.approx(reach)
    assert found["deviation_level"] == pytest.approx(1 - np.exp(-rate * 1000**0.5), rel=1e-4)
    assert found["normal_level"] == pytest.approx(2 * stats.norm.cdf(reach / np.sqrt(variance / 1000)) - 1, rel=1e-4)


def test_their_estimator_and_their_test_with_the_variance_under_the_null():
    fit = epispec.fit(SPEC, seen(560, 1000 / np.e), test="lambda != 1")
    lam = optimize.brentq(lambda lam: share_infectious(lam, 1) - 0.56, 1.01, 9)
    assert values(fit)["lambda"] == pytest.approx(lam, rel=1e-5)
    assert fit.tests[0].statistic == pytest.approx((lam - 1) / np.sqrt(8.13120 / 1000), rel=1e-4)


def test_more_numbers_than_parameters_are_weighted():
    data = seen(560, 350)
    fit, both = epispec.fit(SPEC, data, fix={"lambda": 1.5}), epispec.fit(SPEC, data)
    gap, weights = np.array([*values(both).values()]), np.linalg.inv(both.covariance)
    best = gap[1] + weights[0, 1] / weights[1, 1] * (gap[0] - 1.5)
    assert values(fit)["theta"] == pytest.approx(best, abs=0.05 * fit.estimates["theta"].se)
    assert fit.estimates["theta"].se == pytest.approx(weights[1, 1] ** -0.5, rel=0.03)


def test_data_without_a_solution_are_flagged():
    level = epispec.fit(SPEC, seen(400, 400))
    assert values(level)["lambda"] == 0 and np.isnan(level.estimates["lambda"].se) and "bound" in level.warnings[0]
    empty = epispec.fit(SPEC, seen(400, 0))
    assert np.isnan(empty.estimates["theta"].se) and empty.warnings
    assert "not identifiable" in epispec.fit(SPEC, seen(600, 0).drop(columns="V")).warnings[0]
    with refused("E220", "single row"):
        epispec.fit("eyam", "eyam.csv", method="moments")


def test_many_series_solve_the_equation_for_their_mean():
    data = epispec.simulate("sir", times=[8], runs=100, seed=1).to_frame()
    fit = epispec.fit("sir", data, method="moments")
    path = epispec.simulate("sir", method="ode", times=[8], parameters={n: values(fit)[n] for n in fit.parameters})
    assert path.counts[0, 0] == pytest.approx(data[["S", "I", "R"]].mean(), rel=1e-5)
    assert epispec.fit("sir", data).method == "lna"
