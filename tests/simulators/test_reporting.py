"""Delays, weekdays, outliers, the calendar and repeating events, against SciPy, datetime and written-out specs."""

import datetime
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import assert_law, assert_mean, assert_moments, model, refused, values

import epispec
from epispec.distributions.observations import DISTRIBUTIONS
from epispec.distributions.outliers import draw_with, log_density_with
from epispec.dynamics.occurrences import times_of
from epispec.model.metadata import Event
from epispec.numerics.streams import seeded_streams
from epispec.numerics.variates import Variates

long = pytest.mark.long

DELAYED = """
strata: {g: [a, b]}
compartments: {"E[g]": [300, 100], "R[g]": 0, B: 0}
stages: {E: 2}
constants: {"m[g]": [2, 6]}
transitions:
  onset[g]: {from: "E[g]", to: "R[g]", per_capita: 0.25}
  death[g]: {from: "E[g]", per_capita: 0.1, any_stage: true}
  birth[g]: {to: B, rate: "100 * m[g] * exp(GROWTH * t)"}
observations:
  each[g]: {distribution: exact, value: "incidence(onset[g])", delay: {mean: "m[g]", stages: 3}}
  total: {distribution: exact, value: cumulative(onset), delay: {mean: 4, sd: 2}}
  one: {distribution: exact, value: "incidence(death[b])", delay: {mean: "m[b]", sd: "m[a]"}}
  summed:
    distribution: exact
    value: sum(m[h] * cumulative(onset[h]) for h in g) + cumulative(death)
    delay: {mean: m, stages: 1}
  prompt: {distribution: exact, value: cumulative(onset)}
  past[g]:
    distribution: exact
    value: cumulative(birth[g])
    delay: {mean: "m[g]", stages: 2, past_growth: GROWTH}
  all_past: {distribution: exact, value: cumulative(birth), delay: {mean: 3, stages: 4, past_growth: GROWTH}}
"""


def reported(kind, stages, mean, times):
    """The chance that one of E has this fate, and that it is reported by each time."""
    stay = stats.gamma(2, scale=2)

    def integrand(s):
        fate = np.exp(-0.1 * s) * (stay.pdf(s) if kind == "onset" else 0.1 * stay.sf(s))
        return fate * stats.gamma.cdf(times[:, None] - s, stages, scale=mean / stages)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    return integrand(times[:, None] * (nodes + 1) / 2) @ weights * times / 2


def reported_births(growth, stages, mean, times):
    """For each birth in a unit of time at the start."""
    level = stats.gamma(stages, scale=mean / stages).expect(lambda s: np.exp(-growth * s), ub=300)
    return level * (np.expm1(growth * times) / growth if growth else times)


def observed(spec, method="ode", **options):
    return epispec.simulate(spec, method=method, observe=True, seed=1, **options).columns


@pytest.mark.parametrize("growth", [0.2, pytest.param(-0.1, marks=long)])
def test_delays_are_convolutions(growth):
    t = np.arange(9.0)
    found = observed(model(DELAYED.replace("GROWTH", str(growth))), until=8)
    expected = {
        "each[a]": np.diff(300 * reported("onset", 3, 2, t), prepend=0),
        "each[b]": np.diff(100 * reported("onset", 3, 6, t), prepend=0),
        "total": 400 * reported("onset", 4, 4, t),
        "one": np.diff(100 * reported("death", 9, 6, t), prepend=0),
        "summed": 1200 * reported("onset", 1, 8, t) + 400 * reported("death", 1, 8, t),
        "prompt": 400 * reported("onset", 1, 1e-12, t),
        "past[a]": 200 * reported_births(growth, 2, 2, t),
        "past[b]": 600 * reported_births(growth, 2, 6, t),
        "all_past": 800 * reported_births(growth, 4, 3, t),
    }
    assert set(found) == {*expected, "E[a]", "E[b]", "R[a]", "R[b]", "B"}
    for name, column in expected.items():
        assert found[name][0] == pytest.approx(column, rel=1e-6, abs=1e-7), name


@long
@pytest.mark.parametrize("method", ["ssa", "tau", "binomial", "diffusion"])
def test_delayed_counts_are_binomial(method):
    t, found = np.arange(7.0), observed(model(DELAYED.replace("GROWTH", "0")), method, until=6, runs=300)
    for name, size, chance in [
        ("each[a]", 300, np.diff(reported("onset", 3, 2, t))[-1]),
        ("total", 400, reported("onset", 4, 4, t)[-1]),
    ]:
        assert_moments(found[name][:, -1], *stats.binom(size, chance).stats())
    assert_mean(found["all_past"][:, 2], 1600)


@long
def test_the_past_follows_a_drawn_start_an_input_and_the_calendar():
    spec = model("""
        time: {start: 2021-02-10}
        compartments: {I: 1000 * exp(z)}
        latent: {z: {start_sd: 0.3}}
        inputs: {u: {times: [-10, 30], values: [1, 5], interpolation: linear}}
        definitions: {force: u * I * floor(day_of_year / 20), rate: force / 4}
        transitions: {seen: {to: I, rate: rate}, gone: {from: I, per_capita: 1}}
        observations:
          cases: {distribution: exact, value: cumulative(seen), delay: {mean: 20, stages: 2, past_growth: 0}}
    """)
    found = observed(spec, "ssa", until=1, runs=200)
    assert_mean(found["cases"][:, -1] / found["I"][:, 0], 1)
    assert observed(spec, until=1)["cases"][0, -1] == pytest.approx(1000, rel=1e-4)  # the rate has barely moved


@long
@pytest.mark.parametrize("method", ["ssa", "tau", "ode"])
@pytest.mark.parametrize("mean", ["3 - t", "3 if t < 2 else -1", "3 if t < 2 else 0"])
def test_a_delay_that_stops_being_positive_is_named(method, mean):
    spec = model(f"""
        compartments: {{I: 0}}
        transitions: {{seen: {{to: I, rate: 100}}}}
        observations: {{cases: {{distribution: exact, value: incidence(seen), delay: {{mean: {mean}, stages: 2}}}}}}
    """)
    with refused("E301", "the mean delay of 'cases' is not above zero at t = "):
        observed(spec, method, until=5)


EVENTS = """
time: {start: 2024-01-01, unit: week}
compartments: {S: 1000, V: 0, K: 0}
parameters: {gap: 0.75, share: 0.1, waning: 0.3}
transitions: {wane: {from: V, to: S, per_capita: waning}}
events:
"""
DOSE, TICK = "from: S, to: V, fraction: share", "set: {K: K + 1}"
REPEATED = (
    f"{EVENTS}- {{at: -0.25, every: gap, {DOSE}}}\n- {{at: 2024-01-01, every: 1/7, until: 2024-01-12, {TICK}}}\n"
    f"- {{at: 2, every: 0.1, until: 2.3, {TICK}}}"
)
WRITTEN_OUT = EVENTS + "\n".join(
    [
        *(f"- {{at: {at}, {DOSE}}}" for at in (0.5, 1.25, 2, 2.75)),
        *(f"- {{at: 2024-01-{day:02}, {TICK}}}" for day in range(1, 13)),
        *(f"- {{at: {at}, {TICK}}}" for at in (2, 2.1, 2.2, 2.3)),
    ]
)


@pytest.mark.parametrize(
    "method", ["lna", *(pytest.param(own, marks=long) for own in ("ssa", "tau", "binomial", "diffusion", "ode"))]
)
def test_repeats_are_the_events_written_out(method):
    times = [*(datetime.date(2024, 1, day) for day in range(1, 23)), 2.1, 2.3]
    found, expected = (
        epispec.simulate(model(text), times=times, method=method, runs=1 if method in ("ode", "lna") else 400, seed=1)
        for text in (REPEATED, WRITTEN_OUT)
    )
    assert np.allclose(found.columns["K"], expected.columns["K"]) and found.columns["K"][0, -1] == pytest.approx(16)
    if method in ("ode", "lna"):
        assert np.allclose(found.to_frame().iloc[:, :-1], expected.to_frame().iloc[:, :-1], atol=1e-5)
    else:  # a halt a hair earlier takes other random numbers
        assert_mean(found.columns["V"][:, -1] - expected.columns["V"][:, -1], 0)


@long
def test_an_event_log_is_fitted_as_with_the_events_written_out():
    text = (
        "compartments: {I: 50}\nparameters: {gamma: 0.5}\ntransitions: {end: {from: I, per_capita: gamma}}\nevents:\n"
    )
    repeated = text + "- {at: 0.5, every: 0.1, until: 1.2, set: {I: I + 9}}"
    written = text + "\n".join(f"- {{at: {at / 10}, set: {{I: I + 9}}}}" for at in range(5, 13))
    logs = [epispec.simulate(model(own), until=3, events=True, seed=1).to_frame() for own in (repeated, written)]
    assert logs[0].equals(logs[1])
    found, expected = (epispec.fit(model(own), logs[0]) for own in (repeated, written))
    assert values(found) == pytest.approx(values(expected)) and found.loglik == pytest.approx(expected.loglik)


@given(st.integers(-400, 4000), st.integers(1, 30), st.integers(1, 60), st.sampled_from([1, 7, 10, 24, 365.25]))
def test_no_repeat_is_lost_or_late(first, every, count, days_in_unit):
    exact = (first + every * np.arange(count)) / days_in_unit
    event = Event(number=0, time_at=0, every_at=1, until_at=2, cells=(), moves=False, targets=(), amounts=slice(0))
    p = np.array([exact[0], every / days_in_unit, exact[-1]])
    times = times_of(event, p, -1e4, 1e4)
    assert len(times) == count and np.all((exact - 1.1e-9 < times) & (times <= exact))
    assert all(times_of(event, p, t, t).tolist() == [t] for t in times)


def test_a_single_event_takes_numpy_times():
    event = Event(
        number=0, time_at=0, every_at=None, until_at=None, cells=(), moves=False, targets=(), amounts=slice(0)
    )
    assert times_of(event, np.ones(1), np.float64(0), np.float64(2)).tolist() == [1]


@pytest.mark.parametrize("gap", [1e-5, 1e-300])
def test_too_many_repeats_are_refused(gap):
    with refused("E305", "event 1 repeats too often"):
        epispec.simulate(model(REPEATED), until=30, parameters={"gap": gap}, method="ode")


CALENDAR = """
time: {start: START, unit: UNIT}
compartments: {C: 0}
definitions: {day: day_of_year}
outputs: [day]
transitions: {count: {to: C, rate: "RATE"}}
observations: {seen: {distribution: normal, mean: 1, sd: 1e-9, weekday: true}}
"""


def dated(start, unit="day", rate="0"):
    return model(CALENDAR.replace("START", str(start)).replace("UNIT", unit).replace("RATE", rate))


@pytest.mark.parametrize(
    ("start", "unit"),
    [
        ("1896-03-05", "week"),
        *(
            pytest.param(*own, marks=long)
            for own in itertools.product(["1599-01-01", "1995-12-31", "2099-06-01"], ["day", "hour", "month", "year"])
        ),
    ],
)
def test_the_day_of_the_year_and_of_the_week_are_those_of_the_date(start, unit):
    first = datetime.date.fromisoformat(start)
    days = [first + datetime.timedelta(count) for count in (*range(3300), *range(37_900, 38_700))]
    names = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
    factors = {f"seen_weekday[{name}]": number + 1 for number, name in enumerate(names)}
    loaded = dated(start, unit).with_values(factors)
    t = np.array([(day - first).days for day in days]) / {"day": 1, "hour": 1 / 24, "week": 7, "month": 30.4375}.get(
        unit, 365.25
    )
    x, p = np.zeros((1, 1)), loaded.values()
    assert loaded.outputs(t, x, p)[0] == pytest.approx([day.timetuple().tm_yday - 1 for day in days], abs=1e-6)
    assert loaded.observation_arguments(t, x, p)[0, 0] == pytest.approx([(day.weekday() + 1) / 4 for day in days])


@long
@pytest.mark.parametrize("method", ["ode", "ssa"])
def test_rates_follow_the_day_of_the_year(method):
    """2000 has 366 days, and the count is the area under a saw."""
    spec = dated("1999-12-22", rate="day_of_year / 100 + (30 if 2 <= day_of_year < 3 else 0)")
    found = epispec.simulate(spec, times=["2001-01-06"], method=method, runs=400 if method == "ssa" else 1, seed=1)
    mean = (365**2 - 355**2 + 366**2 + 5**2) / 200 + 60
    if method == "ode":
        assert found.counts[0, 0, 0] == pytest.approx(mean, rel=1e-7)
    else:
        assert_moments(found.counts[:, 0, 0], mean, mean)


def test_the_day_of_the_year_needs_a_date():
    with refused("E204", "day_of_year", "time: {start:"):
        epispec.simulate(dated(0, rate="day_of_year"), until=1)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("poisson", (4,)),
        ("poisson", (0,)),
        ("negative_binomial", (6, 3)),
        ("binomial", (10, 0.3)),
        ("normal", (-2, 0.5)),
        ("lognormal", (3, 0.4)),
    ],
)
def test_outliers_are_drawn_from_their_density(name, arguments):
    law, share, runs = DISTRIBUTIONS[name], np.array(0.3), 20_000
    given = [np.full((runs, 1), float(own)) for own in arguments]
    sample = draw_with(law, share, Variates(seeded_streams(1, 0, runs)), *given)[:, 0]

    def density(value):
        return np.exp(log_density_with(law, share, value, *np.array(arguments, dtype=float)))

    if law.is_discrete:
        chances = density(np.arange(100_000.0))
        assert chances.sum() == pytest.approx(1, abs=1e-8)
        assert_law(sample, chances)
        return
    edges = [-np.inf, -20, -3, -2, 0, 1, 3, 6, 30, np.inf]
    chances = [integrate.quad(density, *ends)[0] for ends in itertools.pairwise(edges)]
    assert sum(chances) == pytest.approx(1, abs=1e-7)
    for at, chance in enumerate(chances):
        assert_mean(np.digitize(sample, edges[1:-1]) == at, chance, np.sqrt(chance * (1 - chance)))
