"""Rows that are still to be revised, in every filter, against closed forms and draws."""

import numpy as np
import pytest
from scipy import stats
from support import assert_moments, model

from epispec.data.series import Counts, Series
from epispec.estimators.methods import ESTIMATORS
from epispec.estimators.problem import MonteCarlo, Problem
from epispec.filters.kalman import KalmanFilter
from epispec.filters.log_kalman import LogKalmanFilter
from epispec.filters.smoother import tracks

SHARE, SPREAD = 0.3, 0.1
# By time 1, A is a Poisson count with mean 200.
ARRIVALS = """
compartments: {A: 0}
transitions: {arrival: {to: A, rate: a}}
parameters: {a: 200}
observations:
  fixed: {distribution: poisson, mean: a / 2, outliers: 0}
  doubted: {distribution: poisson, mean: a / 2, outliers: 0.2}
  poisson: {distribution: poisson, mean: A / 2}
  spread: {distribution: negative_binomial, mean: A / 2, size: 8}
  binomial: {distribution: binomial, size: A, probability: 0.5}
  beta: {distribution: beta_binomial, size: A, probability: 0.5, concentration: 20}
  tested: {distribution: binomial, size: 1000, probability: A / 2000}
  normal: {distribution: normal, mean: A / 2, sd: 10}
  lognormal: {distribution: lognormal, median: A / 2, sd: 0.2}
  rounded: {distribution: rounded_normal, mean: A / 2, sd: 10}
"""
WALK = """
compartments: {A: 0}
transitions: {never: {to: A, rate: 0}}
parameters: {wander: 0.2}
latent: {x: {sd: wander, start_sd: 0.3}}
observations:
  positive: {distribution: lognormal, median: 50 * exp(x), sd: 0.1}
  real: {distribution: normal, mean: 5 + x, sd: 0.1}
"""


def problem_of(spec, columns, revisions):
    values = np.column_stack(list(columns.values())).astype(float)
    times, revisions = np.arange(1.0, len(values) + 1), {name: np.array(own) for name, own in revisions.items()}
    series = Series("", times, tuple(columns), values, revisions=revisions)
    return Problem(spec, Counts((series,)), np.ones(1, bool), MonteCarlo(200, seed=1))


def one_row(spec, name, value=25):
    return problem_of(spec, {name: [value]}, {name: [[SHARE, SPREAD]]})


def predicted(kind, problem):
    found = kind(problem.model, problem.schedule).predictions(problem.model.theta[None])
    return found.mean[0, 0], found.variance[0, 0], found.log_density[0, 0]


def test_the_densities_have_their_closed_forms():
    spec = model(ARRIVALS)
    mixed = stats.nbinom(1 / SPREAD, 1 / (1 + SPREAD * 30))
    assert predicted(LogKalmanFilter, one_row(spec, "fixed"))[2] == pytest.approx(mixed.logpmf(25), abs=1e-6)
    assert predicted(KalmanFilter, one_row(spec, "fixed"))[2] == pytest.approx(stats.norm.logpdf(25, 30, mixed.std()))
    wide = np.diff(stats.lomax(2, scale=30.5).cdf([250, 251]))[0]
    found = predicted(LogKalmanFilter, one_row(spec, "doubted", 250))[2]
    assert found == pytest.approx(np.log(0.8 * mixed.pmf(250) + 0.2 * wide), abs=1e-6)


def test_each_distribution_has_the_moments_of_its_thinned_draws():
    spec, random = model(ARRIVALS), np.random.default_rng(1)
    a, kept = random.poisson(200, 20_000), np.minimum(SHARE * random.gamma(1 / SPREAD, SPREAD, 20_000), 1)
    counts = {
        "poisson": random.poisson(a / 2),
        "spread": random.negative_binomial(8, 8 / (8 + a / 2)),
        "binomial": random.binomial(a, 0.5),
        "beta": random.binomial(a, random.beta(10, 10, len(a))),
        "tested": random.binomial(1000, a / 2000),
        "rounded": np.round(random.normal(a / 2, 10)).astype(int),
    }
    reals = {"normal": random.normal(a / 2, 10), "lognormal": random.lognormal(np.log(a / 2), 0.2)}
    draws = {name: random.binomial(own, kept) for name, own in counts.items()}
    for name, drawn in (draws | {name: own * kept for name, own in reals.items()}).items():
        problem = one_row(spec, name)
        for kind in (KalmanFilter, LogKalmanFilter):
            assert_moments(drawn, *predicted(kind, problem)[:2])
        if name in counts:
            reports, grid = LogKalmanFilter(spec, problem.schedule).reports(spec.theta), np.arange(200.0)
            mass = np.exp(reports.log_densities(np.array([0]), grid[None]))[0]
            assert_moments(drawn, mass @ grid, mass @ grid**2 - (mass @ grid) ** 2)


def test_ode_and_particle_allow_for_the_bias_and_say_what_they_leave_out():
    spec, size = model(ARRIVALS), 1 / (1.125 * (1 + SPREAD) - 1)
    for name, method, expected, is_warned in (
        ("fixed", "ode", stats.poisson.logpmf(25, 30), True),
        ("fixed", "particle", stats.poisson.logpmf(25, 30), True),
        ("tested", "ode", stats.binom.logpmf(25, 1000, 0.03), True),
        ("spread", "ode", stats.nbinom.logpmf(25, size, size / (size + 30)), False),
        ("normal", "ode", stats.norm.logpdf(25, 30, np.sqrt(9 + SPREAD * (900 + 9))), False),
    ):
        found = ESTIMATORS[method].evaluate(one_row(spec, name))
        assert found.loglik == pytest.approx(expected, abs=1e-5)
        assert any("not for the spread" in warning for warning in found.warnings) == is_warned


def test_the_smoother_of_a_walk_is_that_of_a_gaussian_process():
    """The log of a log-normal report is x, with an offset and an error that the revisions change."""
    spec, times = model(WALK), np.arange(1.0, 7)
    revisions = np.array([[1, 0], [1, 0], [1, 0], [0.9, 0.01], [0.5, 0.05], [0.2, 0.2]])
    seen, blur = np.array([48, 60, 66, 70, 30, 21]), np.log1p(revisions[:, 1])
    logs, prior = np.log(seen / 50 / revisions[:, 0]) + blur / 2, 0.09 + 0.04 * np.minimum(times, times[:, None])
    total = prior + np.diag(0.01 + blur)
    gain, problem = prior @ np.linalg.inv(total), problem_of(spec, {"positive": seen}, {"positive": revisions})
    (track,) = tracks(spec, problem.schedule, spec.theta[None], LogKalmanFilter)
    np.testing.assert_allclose(track.mean[1:, 0, 1], gain @ logs, atol=2e-3)
    np.testing.assert_allclose(track.covariance[1:, 0, 1, 1], np.diag(prior - gain @ prior), rtol=0.01)
    expected = stats.multivariate_normal.logpdf(logs, cov=total) - np.log(seen).sum()
    assert LogKalmanFilter(spec, problem.schedule).loglik(spec.theta[None])[0] == pytest.approx(expected, abs=0.01)


def test_a_normal_column_is_smoothed_as_in_a_linear_model_beside_a_report():
    spec, prior = model(WALK), 0.09 + 0.04 * np.minimum([[1], [2]], [1, 2])
    problem = problem_of(spec, {"positive": [50, np.nan], "real": [np.nan, 3]}, {"real": [[1, 0], [0.5, 1e-3]]})
    before = prior[1, 1] - prior[0, 1] ** 2 / (prior[0, 0] + 0.01)
    gain = prior @ np.linalg.inv(prior + np.diag([0.01, 0.01 + 1e-3 * (25 + before + 0.01)]))
    (track,) = tracks(spec, problem.schedule, spec.theta[None], LogKalmanFilter)
    np.testing.assert_allclose(track.mean[1:, 0, 1], gain @ [0, 1], atol=2e-3)
    np.testing.assert_allclose(track.covariance[1:, 0, 1, 1], np.diag(prior - gain @ prior), rtol=0.01)
