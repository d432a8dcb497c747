"""The filters and smoothers with latent quantities, against a textbook Kalman filter and a filter on a grid."""

import numpy as np
import pandas as pd
import pytest
from references import assert_peak, walk_on_a_grid
from scipy import linalg, stats
from support import model, refused, values, write

import epispec

LINEAR = """
compartments: {A: 0}
transitions: {never: {to: A, rate: 0}}
parameters: {pull: 0.4, wander: 0.5}
latent:
  level: {drift: trend - pull * level, sd: wander, start: -1, start_sd: 2}
  trend: {drift: -trend / 10, sd: 0.2, start: 0.3}
observations:
  y: {distribution: normal, mean: level, sd: 0.3}
  w: {distribution: normal, mean: level - 2 * trend, sd: 0.5}
"""
LOADINGS, ERRORS = np.array([[1, 0], [1, -2]]), np.array([0.3, 0.5])


def step_of(width, pull, wander):
    """The exact transition and its noise, by Van Loan's (1978) exponential."""
    drift, noise = np.array([[-pull, 1], [0, -0.1]]), np.diag([wander, 0.2]) ** 2
    both = linalg.expm(np.block([[-drift, noise], [np.zeros((2, 2)), drift.T]]) * width)
    return both[2:, 2:].T, both[2:, 2:].T @ both[:2, 2:]


def linear_table():
    random, x, rows = np.random.default_rng(1), np.array([1.0, 0.3]), []
    for width in (widths := random.uniform(0.2, 2, 50)):
        move, noise = step_of(width, 0.4, 0.5)
        rows.append(LOADINGS @ (x := random.multivariate_normal(move @ x, noise)) + random.normal(0, ERRORS))
    table = pd.DataFrame(rows, columns=["y", "w"])
    return table.mask(random.random(table.shape) < 0.2).assign(time=widths.cumsum())


def kalman(table, pull, wander):
    """The log-likelihood, and the filtered and the smoothed moments from the start on."""
    filtered, predicted, loglik = [(np.array([-1, 0.3]), np.diag([4.0, 0]))], [], 0
    for width, seen in zip(np.diff(table["time"], prepend=0), table[["y", "w"]].to_numpy(), strict=True):
        (mean, covariance), (move, noise) = filtered[-1], step_of(width, pull, wander)
        mean, covariance = move @ mean, move @ covariance @ move.T + noise
        predicted.append((move, mean, covariance))
        if (has := ~np.isnan(seen)).any():
            spread = LOADINGS[has] @ covariance @ LOADINGS[has].T + np.diag(ERRORS[has] ** 2)
            loglik += stats.multivariate_normal.logpdf(seen[has], LOADINGS[has] @ mean, spread)
            gain = covariance @ LOADINGS[has].T @ np.linalg.inv(spread)
            mean, covariance = mean + gain @ (seen[has] - LOADINGS[has] @ mean), covariance - gain @ spread @ gain.T
        filtered.append((mean, covariance))
    smoothed = filtered[-1:]
    for (mean, covariance), (move, ahead, wider) in zip(filtered[-2::-1], predicted[::-1], strict=True):
        gain, (later, known) = covariance @ move.T @ np.linalg.inv(wider), smoothed[0]
        smoothed.insert(0, (mean + gain @ (later - ahead), covariance + gain @ (known - wider) @ gain.T))
    return loglik, filtered, smoothed


@pytest.mark.parametrize("method", ["lna", "log-lna"])
def test_a_linear_model_has_the_kalman_filters_likelihood_and_states(method):
    spec, table = model(LINEAR), linear_table()
    assert float(epispec.loglik(spec, table, method=method)) == pytest.approx(kalman(table, 0.4, 0.5)[0], abs=1e-4)
    fit = epispec.fit(spec, table, method=method, intervals="wald")
    assert_peak(lambda **at: kalman(table, **at)[0], fit)
    _, filtered, smoothed = kalman(table, **values(fit))
    assert fit.states["time"].tolist() == pytest.approx([0, *table["time"]])
    for kind, moments in (("filtered", filtered), ("smoothed", smoothed)):
        means, sds = [mean for mean, _ in moments], [np.sqrt(np.diag(own)) for _, own in moments]
        np.testing.assert_allclose(fit.states[[f"level_{kind}", f"trend_{kind}"]], means, atol=1e-3)
        np.testing.assert_allclose(fit.states[[f"level_{kind}_sd", f"trend_{kind}_sd"]], sds, atol=1e-3)


def test_a_forecast_of_a_linear_model_goes_on_from_the_kalman_filter():
    table = linear_table()
    last, fixed = table["time"].iloc[-1], {"pull": 0.4, "wander": 0.5}
    spec = model(LINEAR.replace("0.5}\nlatent", "0.5, u: 1}\nlatent") + "  v: {distribution: normal, mean: u, sd: 1}")
    ahead = epispec.forecast(spec, table.assign(v=1.0), times=[last + 3], fix=fixed, runs=4000, seed=1)
    (mean, covariance), (move, noise) = kalman(table, **fixed)[1][-1], step_of(3, **fixed)
    law = stats.norm((move @ mean)[0], np.sqrt((move @ covariance @ move.T + noise)[0, 0]))
    assert stats.kstest(ahead.draws("level")[:, 0], law.cdf).pvalue > 1e-3


def test_bands_include_the_parameters_uncertainty():
    """The level is seen only beside an unknown offset, so given the offset it would be known far better."""
    spec = model("""
        compartments: {A: 0}
        transitions: {never: {to: A, rate: 0}}
        parameters: {offset: {value: 0, bounds: [-100, 100]}}
        latent: {x: {drift: -x / 10, sd: 1, start_sd: sqrt(5)}}
        observations: {y: {distribution: normal, mean: x + offset, sd: 0.2}}
    """)
    times = np.arange(1.0, 31)
    prior = 5 * np.exp(-np.abs(times - times[:, None]) / 10)
    seen = np.random.default_rng(1).multivariate_normal(np.full(30, 7), prior + 0.04 * np.eye(30))
    gain = prior @ np.linalg.inv(prior + 1e6 + 0.04 * np.eye(30))  # the offset is as good as flat
    mean, sd = gain @ seen, np.sqrt(np.diag(prior - gain @ prior))
    states = epispec.fit(spec, pd.DataFrame({"time": times, "y": seen}), intervals="profile").states[1:]
    assert np.all(states["x_smoothed_sd"] < sd / 5)
    for end, side in (("x_lower", -1.96), ("x_upper", 1.96)):  # 400 draws give an sd to 3.5%, and a mean to 5% of it
        np.testing.assert_allclose((states[end] - mean) / sd, side, atol=0.3)


WALK = """
compartments: {A: 0}
transitions: {never: {to: A, rate: 0}}
constants: {level: 50, first_sd: 1, walk_sd: 0.1, share: 0}
parameters: {u: 1}
latent: {x: {sd: walk_sd, start_sd: first_sd}}
observations:
  y: {distribution: negative_binomial, mean: level * exp(x), size: 30, outliers: share}
  v: {distribution: normal, mean: u, sd: 1}
"""


@pytest.mark.parametrize(
    ("level", "first_sd", "walk_sd", "first", "share"),
    [(50, 1, 0.1, 1.8, 0), (50, 1, 0, -2, 0), (50, 0.3, 0.1, 0.3, 0.02), (1, 0.5, 0.2, 0, 0), (500, 0.3, 0.4, 0, 0)],
    ids=["a far start", "a random effect", "outliers", "small counts", "a wild walk"],
)
def test_counts_of_a_walk_are_filtered_nearly_exactly(level, first_sd, walk_sd, first, share):
    random = np.random.default_rng(1)
    counts = random.negative_binomial(30, 30 / (30 + level * np.exp(first + random.normal(0, walk_sd, 40).cumsum())))
    if share:
        counts[[20, 30]] *= [15, 0]

    def density(count, x):
        mean = level * np.exp(x)
        wide = stats.lomax(2, scale=mean + 0.5)
        return (1 - share) * stats.nbinom.pmf(count, 30, 30 / (30 + mean)) + share * (
            wide.sf(count) - wide.sf(count + 1)
        )

    loglik, mean, sd = walk_on_a_grid(counts, density, first_sd, walk_sd)
    table = pd.DataFrame({"time": range(1, 41), "y": counts})
    spec = epispec.load(
        write("walk.yaml", WALK), parameters={"level": level, "first_sd": first_sd, "walk_sd": walk_sd, "share": share}
    )
    assert float(epispec.loglik(spec, table)) == pytest.approx(loglik, abs=1)
    states = epispec.fit(spec, table.assign(v=1.0), intervals="wald").states[1:]
    np.testing.assert_allclose((states["x_smoothed"] - mean) / sd, 0, atol=0.5)
    np.testing.assert_allclose(states["x_smoothed_sd"], sd, rtol=0.25)
    particles = epispec.loglik(spec, table, method="particle", particles=4000, seed=1)
    assert float(particles) == pytest.approx(loglik, abs=4 * particles.se)


WANDERING = """
compartments: {S: 990, I: 10, R: 0}
parameters: {beta: 0.5, gamma: 0.25}
latent: {x: {sd: 0.05}}
transitions:
  infection: {from: S, to: I, rate: beta * exp(x) * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
"""


@pytest.mark.parametrize("method", ["contrast", "exact", "martingale", "moments", "least-squares", "pseudo-mle"])
def test_a_method_that_would_leave_a_latent_quantity_out_names_it(method):
    table = pd.DataFrame({"time": [0, 4, 8], "S": [990, 960, 880], "I": [10, 28, 70]})
    noise = "noise: {beta: 0.01}" * (method in ("least-squares", "pseudo-mle"))
    with refused("E220", "latent", "These suit: "):
        epispec.fit(model(WANDERING + noise), table, method=method)


def test_so_do_logs_paths_networks_and_plans():
    spec = model(WANDERING + "observations: {seen: {distribution: poisson, mean: I}}")
    with refused("E220", "latent"):
        epispec.fit(spec, pd.DataFrame({"time": [1, 2], "transition": ["infection", "removal"]}))
    with refused("E220", "latent"):
        epispec.fit(spec, pd.DataFrame({"time": [4, 8, 12], "seen": [28, 70, 130]}), method="ode")
    with refused("E220", "latent"):
        epispec.design(spec, until=20, every=5)
    with refused("E230", "latent"):
        epispec.simulate(spec, until=1, network=pd.DataFrame({"source": [1], "target": [2]}))
