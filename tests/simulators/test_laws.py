"""Each simulator against laws that are known in closed form."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from support import assert_law, assert_mean, assert_moments, model, write

import epispec

COUNTING = ["ssa", "tau", "binomial"]
BIRTH_DEATH = """
    compartments: {X: X0}
    constants: {X0: 200, birth: 0.3, death: 0.5, immigration: 20}
    transitions:
      born: {to: X, rate: birth * X}
      died: {from: X, per_capita: death}
      came: {to: X, rate: immigration}
"""
GROWTH = """
    compartments: {X: 1000}
    constants: {r: 1, sigma: 0.4}
    noise: {r: sigma}
    transitions:
      born: {to: X, rate: r * X}
"""


def final(spec, method, until, runs=4000, column=0, **options):
    return epispec.simulate(spec, method=method, times=[until], runs=runs, seed=1, **options).counts[:, 0, column]


def birth_death_moments(t, start=200, birth=0.3, death=0.5, immigration=20):
    r, g = birth - death, np.exp((birth - death) * t)
    variance = start * (birth + death) / r * g * (g - 1) + immigration * (g - 1) * (birth * g - death) / r**2
    return start * g + immigration * (g - 1) / r, variance


@pytest.mark.parametrize("method", [*COUNTING, "diffusion"])
def test_birth_death_and_immigration(method):
    assert_moments(final(model(BIRTH_DEATH), method, 3), *birth_death_moments(3))


def test_the_lna_is_exact_for_linear_rates():
    found = epispec.simulate(model(BIRTH_DEATH), method="lna", until=6, every=2)
    mean, variance = birth_death_moments(found.times)
    np.testing.assert_allclose([found.counts[0, :, 0], found.sd[:, 0] ** 2], [mean, variance], rtol=1e-7)


@pytest.mark.parametrize("method", COUNTING)
def test_the_final_size_of_a_small_sir(method):
    @cache
    def sizes(s, i):
        if i == 0:
            return np.eye(13)[s]
        infection = 2 * s / 14 / (2 * s / 14 + 1)
        return (1 - infection) * sizes(s, i - 1) + (infection * sizes(s - 1, i + 1) if s else 0)

    values = {"N": 14, "I0": 2, "beta": 2, "gamma": 1}
    assert_law(final("sir", method, 40, runs=20_000 if method != "binomial" else 6000, parameters=values), sizes(12, 2))


@pytest.mark.parametrize("method", COUNTING)
@pytest.mark.parametrize(
    "extra",
    [
        "transitions: {inflow: {to: X, rate: 2 * t}}",
        "definitions: {a: 2 * b, b: t}\ntransitions: {inflow: {to: X, rate: a}}",
        "inputs: {a: {times: [0, 4, 10], values: [0, 8, 20], interpolation: linear}}\n"
        "transitions: {f: {to: X, rate: a}}",
    ],
    ids=["direct", "definition", "input"],
)
def test_an_inflow_of_2t_is_poisson_100(method, extra):
    assert_law(final(model("compartments: {X: 0}\n" + extra), method, 10), stats.poisson.pmf(np.arange(200), 100))


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("3 * (1 + sin(5 * t))", 30 + 0.6 * (1 - np.cos(50))),
        ("100 * exp(-((t - 6.3) / 0.01)^2)", np.sqrt(np.pi)),
        ("max(0, 4 - 40 * abs(t - 7)) + (t - 5)^2 / 50 + tanh(t - 5) + 1", 0.4 + 250 / 150 + 10),
        ("mod(t, 2) + floor(t / 3) + (cos(pi * t) > 0.5)", 10 + 12 + 10 / 3),
    ],
)
def test_ssa_and_the_ode_follow_awkward_functions_of_time(rate, mean):
    spec = model(f"compartments: {{X: 0}}\ntransitions:\n  inflow:\n    to: X\n    rate: {rate}")
    assert_law(final(spec, "ssa", 10, runs=20_000), stats.poisson.pmf(np.arange(200), mean))
    assert final(spec, "ode", 10, runs=1) == pytest.approx([mean], rel=1e-6)
    assert_mean(final(spec, "tau", 10, runs=2000), mean)


@pytest.mark.parametrize("method", [*COUNTING, "diffusion"])
def test_fierros_sis_variance(method):
    """From the endemic level, n var(iota) = (gamma / beta)(1 - exp(-2 (beta - gamma) t))."""
    values = {"N": 3000, "I0": 2000, "beta": 3, "gamma": 1}
    variance = 3000 / 3 * (1 - np.exp(-4 * 0.5))
    assert_mean((final("sis", method, 0.5, column=1, parameters=values) - 2000) ** 2, variance)
    assert epispec.simulate("sis", method="lna", times=[0.5], parameters=values).sd[0, 1] ** 2 == pytest.approx(
        variance
    )


def test_sde_is_geometric_brownian_motion_and_diffusion_adds_demography():
    assert_moments(np.log(final(model(GROWTH), "sde", 1, runs=8000) / 1000), 1 - 0.4**2 / 2, 0.4**2)
    r, s2, g = 1, 0.03**2, np.e
    second = 1e6 * np.exp(2 * r + s2) + 1000 * r * (np.exp(2 * r + s2) - g) / (r + s2)
    both = final(model(GROWTH), "diffusion", 1, dt=2e-4, parameters={"sigma": 0.03})
    assert_moments(both, 1000 * g, second - (1000 * g) ** 2)
    lna = epispec.simulate(model(GROWTH), method="lna", times=[1], parameters={"sigma": 0.03})
    assert lna.sd[0, 0] ** 2 == pytest.approx(1000 * g * (g - 1) + s2 * (1000 * g) ** 2)


@pytest.mark.parametrize(("method", "order"), [("binomial", 1), ("diffusion", 1), ("sde", 1), ("tau", 2)])
def test_the_order_of_convergence(method, order):
    """With 10^15 people a run is its own mean, to a few parts in 10^8."""
    spec = write("model.yaml", GROWTH.replace("1000", "1e15").replace("0.4", "0"))
    errors = [abs(final(spec, method, 1, runs=16, dt=dt).mean() / 1e15 - np.e) for dt in (0.01, 0.005, 0.0025)]
    assert -np.diff(np.log2(errors)) == pytest.approx([order, order], abs=0.05)


def test_the_chain_binomial_at_a_large_step(caplog):
    values = {"N": 1e6, "I0": 1e4}
    exact, large, default = (
        1e6 - final("sir", method, 200, runs=runs, dt=dt, parameters=values).mean()
        for method, runs, dt in [("ode", 1, None), ("binomial", 32, 0.25), ("binomial", 32, None)]
    )
    assert 1.055 < large / exact < 1.07 and abs(default / exact - 1) < 0.005
    assert len(caplog.records) == 1 and "large step" in caplog.text


@pytest.mark.parametrize(("strength", "period"), [(0.05, 1), (0.15, 2)])
def test_the_seasonal_sirs_has_the_cycles_of_guy_et_al(strength, period):
    run = epispec.simulate("seasonal_sirs", method="tau", until=7300, every=1, seed=1, parameters={"lambda1": strength})
    yearly = run.counts[0, 1:, 1].reshape(20, 365).sum(axis=1)[8:]
    alternation = abs(yearly[::2].mean() - yearly[1::2].mean()) / yearly.mean()
    assert alternation < 0.15 if period == 1 else alternation > 0.5
    spectrum = np.abs(np.fft.rfft(run.counts[0, -12 * 365 :, 1]))
    assert spectrum[12 // period] > 5 * np.median(spectrum[1:30])
