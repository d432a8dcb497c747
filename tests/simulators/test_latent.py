"""Latent quantities under every simulator, against closed forms and SciPy."""

import logging

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_mean, assert_moments, cli_json, model, refused, write

import epispec

long = pytest.mark.long
SLOWER = [pytest.param(name, marks=long) for name in ("binomial", "diffusion", "sde")]
TIMES = [0.37, 2, 5.013]  # on the grid and off it

MANY = """
strata: {g: [a, b]}
compartments: {C: 100, K: 0, I: 200, "S[g]": "1000 - seed[g]", "E[g]": "seed[g]"}
constants: {"size[g]": [10, 30]}
definitions: {"seed[g]": "size[g] * exp(z[g])"}
inputs: {u: {times: [0, 1, 3], values: [1, -2, 0.5]}}
latent:
  walk: {start: -3, sd: 0.5}
  back: {start: -2, start_sd: 0.3, drift: -0.7 * (back + 1), sd: 0.8}
  v: {start: -0.5, sd: 0.4}
  trend: {drift: v}
  pool: {drift: 0.5 * I - 0.4 * pool}
  effect: {start: -1, start_sd: 2}
  z[g]: {start_sd: 0.5}
  stock: {start: 1, drift: 0.3 * stock, sd: 0.25 * stock}
  forced: {drift: u + sin(2 * t), sd: 0.2 * t}
transitions:
  count: {to: C, rate: 40 * exp(walk + 3)}
  steady: {to: K, rate: RATE}
  end: {from: I, per_capita: 0.2}
  onset[g]: {from: "S[g]", to: "E[g]", per_capita: 0.01}
events: [{at: 1, every: 1.5, set: {K: 0}}]
"""


def area(function, end, **options):
    return integrate.quad(function, 0, end, **options)[0]


def exact_moments(t):
    def drawn_by(gone):  # what one who leaves I then has added to the pool
        return 0.5 * np.exp(-0.4 * t) * np.expm1(0.4 * gone) / 0.4

    pool = [area(lambda s, k=k: drawn_by(s) ** k * 0.2 * np.exp(-0.2 * s), t) for k in (1, 2)]
    first, second = (own + drawn_by(t) ** k * np.exp(-0.2 * t) for k, own in enumerate(pool, 1))
    pushed = min(t, 1) - 2 * np.clip(t - 1, 0, 2) + 0.5 * max(t - 3, 0)
    return {
        "walk": (-3, 0.25 * t),
        "back": (-1 - np.exp(-0.7 * t), 0.09 * np.exp(-1.4 * t) - 0.64 / 1.4 * np.expm1(-1.4 * t)),
        "trend": (-0.5 * t, 0.16 * t**3 / 3),
        "pool": (200 * first, 200 * (second - first**2)),
        "effect": (-1, 4),
        "stock": (np.exp(0.3 * t), np.exp(0.6 * t) * np.expm1(0.0625 * t)),
        "forced": (pushed + (1 - np.cos(2 * t)) / 2, 0.04 * t**3 / 3),
    }


def cox_moments(t, level=40, variance=0.25):
    """Of a Poisson count whose log rate is a Brownian motion."""
    mean = level * area(lambda s: np.exp(variance * s / 2), t)
    pairs = integrate.dblquad(lambda r, s: np.exp(variance * (s + 3 * r) / 2), 0, t, 0, lambda s: s)[0]
    return mean, mean + 2 * level**2 * pairs - mean**2


def many(rate="3"):
    return model(MANY.replace("RATE", rate))


@pytest.mark.parametrize("method", ["ssa", "tau", pytest.param("thinning", marks=long), *SLOWER])
def test_moments_match_their_closed_forms(method, caplog):
    caplog.set_level(logging.INFO, "epispec")
    spec, method = (many("3 + sin(t)"), "ssa") if method == "thinning" else (many(), method)
    found = epispec.simulate(spec, times=[0, *TIMES], method=method, runs=3000, seed=1).columns
    assert f"{method} moves the latent quantities on a grid" in caplog.text
    for row, t in enumerate(TIMES, 1):
        expected = exact_moments(t)
        if method == "sde":  # it has no demographic noise
            assert found["pool"][:, row] == pytest.approx(expected.pop("pool")[0], rel=2e-3)
        for name, moments in expected.items():
            assert_moments(found[name][:, row], *moments)
        mean, variance = cox_moments(t)
        assert_moments(found["C"][:, row] - 100, mean, variance - mean * (method == "sde"))
    for label, size in (("a", 10), ("b", 30)):
        assert_mean(found[f"E[{label}]"][:, 0], size * np.exp(0.125))
        assert np.abs(found[f"E[{label}]"][:, 0] - size * np.exp(found[f"z[{label}]"][:, 0])).max() <= 1
        assert np.allclose(found[f"S[{label}]"] + found[f"E[{label}]"], 1000, rtol=0, atol=1e-8)


def test_the_moment_equations_match_them_too():
    path, spread = (epispec.simulate(many(), times=[0, *TIMES], method=own, summary=True) for own in ("ode", "lna"))
    at = spread.names.index
    for row, t in enumerate(TIMES, 1):
        expected = exact_moments(t)
        expected["stock"] = np.exp(0.3 * t), np.exp(0.6 * t) * 0.0625 * t  # its sd is taken at the mean
        expected["C"] = 100 + 40 * t, 40 * t + 400 * t**3 / 3
        for name, (mean, variance) in expected.items():
            assert (path.mean[row, at(name)], spread.mean[row, at(name)]) == pytest.approx((mean, mean), rel=1e-6)
            assert spread.sd[row, at(name)] ** 2 == pytest.approx(variance, rel=1e-6)
    start = stats.lognorm(0.5, scale=30)
    assert spread.mean[0, [at("E[b]"), at("S[b]")]] == pytest.approx([start.mean(), 1000 - start.mean()])
    assert spread.sd[0, [at("E[b]"), at("S[b]")]] == pytest.approx(start.std())
    assert spread.quantiles[0, 2, at("walk")] == pytest.approx(stats.norm(-3, 0.5**0.5).ppf(0.025))


@pytest.mark.parametrize("method", ["ssa", "tau", *SLOWER])
def test_a_run_does_not_depend_on_the_others(method):
    def table(runs, workers):
        return epispec.simulate(many(), times=TIMES, method=method, runs=runs, workers=workers, seed=2).values

    assert np.array_equal(table(70, 1)[:40], table(40, 2))


@long
def test_a_lone_run_and_its_log_are_those_of_a_batch():
    batch = epispec.simulate(many(), times=TIMES, runs=20, workers=1, seed=2)
    assert np.array_equal(epispec.simulate(many(), times=TIMES, seed=2).values[0], batch.values[0])
    log = epispec.simulate(many(), times=TIMES, runs=20, seed=2, events=True).to_frame()
    assert log.groupby("run").time.is_monotonic_increasing.all()
    for row, t in enumerate(TIMES):
        counted = log[(log.transition == "count") & (log.time <= t)]
        assert np.array_equal(100 + np.bincount(counted.run, minlength=20), batch.columns["C"][:, row])


def alone(latent, rate="0", rest=""):
    return model(
        f"compartments: {{I: 1}}\nlatent: {{{latent}}}\ntransitions: {{go: {{to: I, rate: '{rate}'}}}}\n{rest}"
    )


def last(spec, until, method="ssa", runs=4000, **options):
    found = epispec.simulate(spec, times=[until], method=method, runs=runs, seed=3, **options)
    return {name: column[:, 0] for name, column in found.columns.items()}


def test_a_pull_that_shows_only_later_is_followed():
    found = last(alone("x: {drift: -x^3, sd: 1}, y: {drift: 30 - y^2}"), 100, runs=1000)
    weights = [area(lambda x, k=k: x**k * np.exp(-(x**4) / 2), np.inf) for k in (0, 2)]
    assert_moments(found["x"], 0, weights[1] / weights[0])
    assert found["y"] == pytest.approx(30**0.5, rel=1e-3)


@long
@pytest.mark.parametrize(
    ("latent", "until", "mean", "variance"),
    [
        ("x: {drift: cos(2 * pi * t), sd: 0.01}", 100.25, 1 / (2 * np.pi), 0.010025),
        ("x: {drift: exp(-(t - 31.3)^2 / 0.005), sd: 0.001}", 100, (0.005 * np.pi) ** 0.5, 1e-4),
        ("x: {sd: 1 + cos(2 * pi * t)}", 100, 0, 150),
        ("x: {sd: t}", 3, 0, 9),
        ("x: {start: 1, drift: -5 * x, sd: 1}", 30, 0, 0.1),
        ("x: {start: 1, drift: 0.3 * x, sd: 0.02 * x}", 25, np.exp(7.5), np.exp(15) * np.expm1(0.01)),
        ("x: {start: 1, drift: 1 - x, sd: '0.5 * sqrt(max(x, 0))'}", 20, 1, 0.125),
        ("x: {drift: '-1 if x > 0 else 1', sd: 1}", 30, 0, 0.5),
    ],
)
def test_the_default_grid_suits_each_process_by_itself(latent, until, mean, variance):
    found = last(alone(latent), until, runs=300 if until >= 100 else 6000)["x"]
    assert abs(found.mean() - mean) < 4 * (variance / len(found)) ** 0.5 + 2e-3 * mean
    assert_mean((found - found.mean()) ** 2, variance)


@long
@pytest.mark.parametrize("method", ["ssa", "tau", "binomial", "diffusion"])
def test_a_reservoir_that_feeds_its_own_source_grows_at_the_right_rate(method):
    found = last(alone("x: {drift: I}", "x"), 8, method, runs=1000 if method != "diffusion" else 200)
    if method != "diffusion":  # which is not for a count of 1
        assert_mean(found["I"], np.cosh(8))


@long
@pytest.mark.parametrize("method", ["diffusion", "sde", "lna"])
def test_they_go_with_environmental_noise_and_stages(method):
    spec = model("""
        compartments: {C: 100, E: 1000}
        stages: {E: 3}
        parameters: {a: 50}
        noise: {a: 4}
        latent: {x: {start: -20, sd: 1}}
        transitions:
          count: {to: C, rate: a - x}
          onset: {from: E, per_capita: -x / 100}
    """)
    mean, variance = 100 + 70 * 4, 16 * 4 + 4**3 / 3 + 70 * 4 * (method != "sde")
    if method == "lna":
        found = epispec.simulate(spec, times=[4], method=method)
        assert (found.counts[0, 0, 0], found.sd[0, 0] ** 2) == pytest.approx((mean, variance))
        assert found.counts[0, 0, 1] == pytest.approx(1000 * stats.gamma(3, scale=5 / 3).sf(4))
    else:
        assert_moments(last(spec, 4, method)["C"], mean, variance)


@long
def test_draws_that_multiply_are_integrated_together():
    spec = model("""
        compartments: {I: 100 * exp(x + y)}
        latent: {x: {start_sd: 0.5}, y: {start_sd: 0.4}, w: {start: x, start_sd: 1}}
        transitions: {end: {from: I, per_capita: 1}}
    """)
    found, law = epispec.simulate(spec, times=[0], method="lna", summary=True), stats.lognorm(0.41**0.5, scale=100)
    assert (found.mean[0, 0], found.sd[0, 0], found.sd[0, 3]) == pytest.approx((law.mean(), law.std(), 1.25**0.5))


@long
def test_thresholds_in_a_rate_or_a_drift_stretch_the_spread(caplog):
    """A crossing at a normal time, with a mean of 4 and an sd of 0.1."""
    for latent, rate, name, mean, variance in [
        ("x: {start: -6, start_sd: 0.1, drift: 1}", "100 if x > -2 else 0", "I", 601, 600 + 100),
        ("x: {start: -6, start_sd: 0.1, drift: 1}, y: {drift: '-3 if x > -2 else 0'}", "0", "y", -18, 0.09),
        ("y: {drift: '-3 if I > 6401 else 0'}", "1600", "y", -18, 9 * 6400 / 1600**2),
    ]:
        found = epispec.simulate(alone(latent, rate), times=[10], method="lna", summary=True)
        at = found.names.index(name)
        assert (found.mean[0, at], found.sd[0, at] ** 2) == pytest.approx((mean, variance), rel=1e-5)
    assert not caplog.text
    held = alone("x: {start: 2, drift: '-1 if x > -1 else 2', sd: 0.3}")
    assert last(held, 10, "ode", 1)["x"] == pytest.approx(-1)
    assert last(held, 10, "lna", 1)["x"] == pytest.approx(-1) and "lingers at a threshold" in caplog.text


def test_a_summary_allows_for_an_rt_without_a_value():
    text = "compartments: {S: 90, I: 10}\ninfected: [I]\nlatent: {x: {sd: 0.1}}\ntransitions:\n"
    spec = write("si.yaml", text + "  infection: {from: S, to: I, rate: exp(x) * S * I / N}")
    found = epispec.simulate(spec, until=2, runs=50, seed=1, summary=True)
    assert found.names[-1] == "Rt" and np.isposinf(found.mean[0, -1]) and np.isfinite(found.mean[:, :-1]).all()
    assert cli_json("simulate", spec, "--until", 2, "--runs", 50, "--summary")
    assert epispec.simulate(spec, until=2, runs=50, seed=1).plot().axes


def test_an_rt_that_is_asked_for_and_cannot_be_given_is_named(caplog):
    text = "compartments: {S: 90, I: 10}\ninfected: [I]\nlatent: {W: {drift: I - W}}\noutputs: [Rt]\ntransitions:\n"
    text += "  infection: {from: S, to: I, rate: S * W / N}\n  recovery: {from: I, to: S, per_capita: 1}"
    assert "Rt" not in epispec.simulate(write("water.yaml", text), until=2, method="ode").names
    assert "there is no Rt, since infection passes through the latent W" in caplog.text


FAULTS = [
    ("x: {start: 1, drift: x^2}", "0", "E303", "'x' runs away"),
    ("x: {start: 1, drift: -1, sd: x}", "0", "E301", "the sd of 'x' is negative"),
    ("x: {start: 1, drift: x}", "exp(x)", "E303", "'x' runs away"),
    ("x: {start: -1, drift: 3 * x}", "0", "E303", "'x' runs away"),
    ("x: {sd: sqrt(5 - t)}", "0", "E301", "the sd of 'x' is not a number"),
    ("x: {drift: log(5 - t)}", "0", "E301", "the drift of 'x' is "),
    ("x: {start: 1, drift: -1}, y: {drift: sqrt(x)}", "0", "E301", "the drift of 'y' is not a number"),
    ("x: {start: 1, drift: -1}", "x", "E301", "the rate of 'go' is negative"),
]


@pytest.mark.parametrize(
    ("method", "latent", "rate", "code", "words"),
    [
        pytest.param(method, *fault, marks=[long] * (number > 1 or method not in ("ssa", "ode")))
        for method in ("ssa", "tau", "binomial", "diffusion", "ode", "lna")
        for number, fault in enumerate(FAULTS)
    ],
)
def test_a_run_that_cannot_go_on_says_why(method, latent, rate, code, words):
    with refused(code, words, "at t = "):
        last(alone(latent, rate), 40, method, 1 if method in ("ode", "lna") else 8)


@long
@pytest.mark.parametrize("method", ["ssa", "tau", "binomial", "diffusion", "sde"])
@pytest.mark.parametrize(("sd", "rate"), [("1e40", "0"), ("1000", "exp(x)"), ("30", "exp(x)")])
def test_a_huge_sd_is_named(method, sd, rate):
    with refused("E303", "'x' runs away"):
        last(alone(f"x: {{sd: {sd}}}", rate), 400, method, 8)


@long
def test_what_no_step_can_follow_is_refused():
    with refused("E303", "'x' runs away"):
        last(alone("x: {sd: 1e200}"), 1, "lna", 1)
    with refused("E212", "would move the latent quantities in", "Give a longer --dt"):
        last(alone("x: {drift: -1e7 * x}"), 100)


@long
@pytest.mark.parametrize("method", ["ssa", "lna"])
def test_impossible_starts_are_named(method, caplog):
    text = "latent: {z: {start_sd: 10}}\ntransitions: {end: {from: I, per_capita: 1}}\ncompartments: "
    assert last(model(text + "{I: 5 + z}"), 0, method, 50)["I"].min() >= 0
    assert "of the latent quantities' starts are impossible, as in z = -" in caplog.text
    with refused("E302", "start_sd gives impossible starts"):
        last(model(text + "{I: 1 - 1e6 * z^2}"), 0, method, 50)
