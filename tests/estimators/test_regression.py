"""`least-squares` and `pseudo-mle`, against the formulas of Pan et al."""

import numpy as np
import pytest
from references import assert_peak
from scipy import stats
from support import ROOT, model, refused, values

import epispec

TEXT = (ROOT / "specs" / "sis_noise.yaml").read_text()


def simulated(spec="sis_noise", runs=1):
    return epispec.simulate(spec, method="sde", dt=0.001, until=5, every=0.01, runs=runs, seed=4).to_frame()


def regression(data):
    i, ahead = (
        data.groupby("run")["I"].apply(lambda c, s=s: c.iloc[s]).to_numpy() for s in (slice(-1), slice(1, None))
    )
    y, x = (ahead - i) / (i * (100 - i) * 0.1), np.column_stack([np.full(len(i), 0.1), -0.1 / (100 - i)])
    theta, (squares,), *_ = np.linalg.lstsq(x, y)
    return x, theta, squares, i


@pytest.mark.parametrize("runs", [1, 3])
@pytest.mark.parametrize(("method", "lost"), [(None, 2), ("pseudo-mle", 0)])
def test_estimates_intervals_and_the_exact_region(method, lost, runs):
    data = simulated(runs=runs)
    fit, (x, theta, squares, _) = epispec.fit("sis_noise", data[["run", "time", "I"]], method=method), regression(data)
    variance = squares / (len(x) - lost)
    assert fit.method == (method or "least-squares")
    assert [*values(fit).values()] == pytest.approx([*theta, np.sqrt(variance)], rel=1e-9)
    np.testing.assert_allclose(fit.covariance[:2, :2], np.linalg.inv(x.T @ x) * variance, rtol=1e-8)
    beta = fit.estimates["beta"]
    assert (beta.lower, beta.upper) == pytest.approx(stats.norm.interval(0.95, theta[0], beta.se))
    region, bound = fit.region(), 2 * squares / (len(x) - 2) * stats.f.ppf(0.95, 2, len(x) - 2)
    assert (region.kind, region.area) == ("f", pytest.approx(np.pi * bound / np.sqrt(np.linalg.det(x.T @ x))))
    edge = np.sqrt(bound / (x.T @ x)[0, 0])
    assert region.contains(theta + np.array([0.999 * edge, 0])) and not region.contains(
        {"beta": theta[0] + 1.001 * edge, "eta": theta[1]}
    )


def test_likelihood_ratio_regions_with_sigma_known_and_unknown():
    data = simulated()
    x, _, squares, i = regression(data)
    unit, rows, cutoff = np.pi / np.sqrt(np.linalg.det(x.T @ x)), len(x), stats.chi2.ppf(0.95, 2)
    known = epispec.fit("sis_noise", data, method="pseudo-mle", fix={"sigma": 0.03})
    assert known.region(kind="lr").area == pytest.approx(unit * 0.03**2 * cutoff, rel=2e-3)
    fit = epispec.fit("sis_noise", data, method="pseudo-mle")
    assert fit.region(kind="lr").area == pytest.approx(unit * squares * np.expm1(cutoff / rows), rel=2e-3)
    assert fit.loglik == pytest.approx(
        -rows / 2 * (np.log(2 * np.pi * squares / rows) + 1) - np.log(0.1 * i * (100 - i)).sum()
    )
    all_three, centre = fit.region("beta,eta,sigma", "lr"), values(fit)
    assert all_three.contains({**centre, "sigma": 1.05 * centre["sigma"]})
    assert not all_three.contains({**centre, "sigma": 1.12 * centre["sigma"]})


def test_death_and_recovery_are_not_identifiable():
    spec = TEXT.replace("  eta: {value: 45,", "  mu: 20\n  gamma: {value: 25,") + "definitions: {eta: mu + gamma}"
    data = simulated()
    fit, plain = epispec.fit(model(spec), data), epispec.fit("sis_noise", data)
    assert "mu and gamma are not identifiable" in fit.warnings[0] and np.isnan(fit.estimates["mu"].se)
    np.testing.assert_allclose(fit.to_frame().loc[["beta", "eta"]], plain.to_frame().loc[["beta", "eta"]], rtol=1e-6)


def test_a_drift_that_is_not_linear_in_its_parameters():
    data = simulated()
    spec = model(TEXT.replace("  eta: {value: 45, bounds: [-inf, inf]}", "  d: 0.1") + "definitions: {eta: 1 / d}")
    x, theta, squares, _ = regression(data)
    fit = epispec.fit(spec, data)
    assert_peak(lambda beta, d, sigma: -np.sum((x @ ([beta, 1 / d] - theta)) ** 2), fit, ["beta", "d"])
    assert fit.estimates["eta"].se == pytest.approx(np.sqrt(np.linalg.inv(x.T @ x)[1, 1] * squares / (len(x) - 2)))


def test_a_spec_without_noise_is_refused():
    with refused("E220", "noise", "lna, contrast"):
        epispec.fit("eyam", "eyam.csv", method="least-squares")


def test_coarse_rows_and_demographic_noise_are_pointed_out():
    assert epispec.fit("sis_noise", simulated()).warnings == []
    coarse = epispec.simulate("sis_noise", method="sde", dt=0.001, until=25, every=0.5, seed=1).to_frame()
    assert "too coarse" in epispec.fit("sis_noise", coarse).warnings[0]
    spec = model((ROOT / "specs" / "sis.yaml").read_text() + "noise: {beta: 0.001}")
    assert (
        "demographic" in epispec.fit(spec, epispec.simulate("sis", until=20, every=0.1, seed=1).to_frame()).warnings[0]
    )
