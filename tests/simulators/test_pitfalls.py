import numpy as np
import pytest
from references import sir_moments
from support import SIR, assert_mean, assert_moments, faults, model, outbreak, refused, values, write

import epispec

STOCHASTIC = ["ssa", "tau", "binomial", "diffusion"]
ALL = [*STOCHASTIC, "ode", "lna"]


def one(rate, start=1, jump="from: X", extra=""):
    return model(f"compartments: {{X: {start}}}\n{extra}\ntransitions:\n  only: {{{jump}, {rate}}}")


def check_moments(spec, method, times, means, variances, column=0):
    found = epispec.simulate(spec, method=method, times=times, runs=2000 if method in STOCHASTIC else 1, seed=1)
    for at, (mean, variance) in enumerate(zip(means, variances, strict=True)):
        if method in STOCHASTIC:
            assert_moments(found.counts[:, at, column], mean, variance)
        else:
            assert found.counts[0, at, column] == pytest.approx(mean)
            assert method == "ode" or found.sd[at, column] ** 2 == pytest.approx(variance, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("pulse", ["0.5 if 50 <= t < 51 else 0", "u"])
def test_no_solver_steps_over_a_pulse(method, pulse):
    spec = one(f"per_capita: {pulse}", 1000, extra="inputs: {u: {times: [1, 50, 51], values: [0, 0.5, 0]}}")
    kept = np.exp(-0.5)
    check_moments(spec, method, [200], [1000 * kept], [1000 * kept * (1 - kept)])


@pytest.mark.parametrize("method", ALL)
def test_events_and_the_record_at_their_time(method):
    spec = model("""
        compartments: {S: 1000, V: 0, X: 0}
        events:
          - {at: 0, set: {X: 7}}
          - {at: 3, from: S, to: V, fraction: 0.4}
          - {at: 3, set: {X: 2 * V, V: 0}}
          - {at: 5, from: X, fraction: 1/2}
        transitions:
          none: {from: S, per_capita: 0}
    """)
    check_moments(spec, method, [0, 2.9, 3, 5], [7, 7, 800, 400], [0, 0, 960, 440], column=2)


@pytest.mark.parametrize("method", ["lna", "contrast"])
def test_estimators_honour_events_inputs_and_thresholds(method):
    write("mixing.csv", "date;level\n2020-03-20;1,5\n2020-03-01;1\n")
    spec = model("""
        time: {start: 2020-03-01}
        compartments: {S: 99000, I: 1000, R: 0}
        parameters: {beta: 0.5, gamma: 0.25, day: 12.5, uptake: {value: 0.3, bounds: [0, 1]}}
        inputs: {mixing: {file: mixing.csv, column: level}}
        events: [{at: 2020-03-08, from: S, to: R, fraction: uptake}]
        transitions:
          infection: {from: S, to: I, rate: beta * mixing * S * I / N}
          removal: {from: I, to: R, per_capita: gamma if t < day else 2 * gamma}
    """)
    start = {"beta": 0.3, "gamma": 0.4, "day": 11.3, "uptake": 0.5}
    fit = epispec.fit(spec, outbreak(spec, until=30, every=2), method=method, parameters=start)
    assert fit.converged
    for name, true in zip(spec.parameters, spec.theta, strict=True):
        assert abs(values(fit)[name] - true) < 4 * fit.estimates[name].se < 0.1 * true


def test_editing_only_a_table_changes_the_model():
    for level in (2, 5):
        write("u.csv", f"time,u\n0,{level}\n")
        spec = one("rate: u", 0, "to: X", "inputs: {u: {file: u.csv, column: u}}")
        assert epispec.simulate(spec, method="ode", times=[1]).counts.item() == pytest.approx(level)
    assert "u = a step function of t" in epispec.show(spec)


@pytest.mark.parametrize(
    ("extra", "code"),
    [
        ("inputs: {u: {times: [0, 1], values: [1]}}", "E151"),
        ("inputs: {u: {times: [1, 1], values: [1, 2]}}", "E151"),
        ("inputs: {u: {file: none.csv, column: u}}", "E001"),
        ("inputs: {u: {times: [2020-01-01], values: [1]}}", "E204"),
        ("events: [{at: 1, set: {beta: 0}}]", "E152"),
        ("events: [{at: 1, from: S, to: R, fraction: 40}]", "E152"),
        ("events: [{at: -1, set: {S: 0}}]", "E152"),
        ("events: [{at: 1, from: S}]", "E152"),
        ("events: [{at: t, set: {S: 0}}]", "E126"),
        ("noise: {bta: 1}", "E153"),
    ],
)
def test_bad_influences_are_refused(extra, code):
    assert [(fault.code, fault.place.line) for fault in faults(SIR + extra)] == [(code, 7)]


@pytest.mark.parametrize("method", ["ssa", "tau", "binomial"])
def test_a_record_shows_the_state_before_the_next_event(method):
    alive = epispec.simulate(one("per_capita: 0.001"), method=method, times=[0, 1, 1e6], runs=20_000, seed=1).counts
    assert_mean(alive[:, 1, 0], np.exp(-0.001), sd=np.sqrt(0.001))
    assert alive[:, 0].all() and not alive[:, 2].any()


@pytest.mark.parametrize("method", STOCHASTIC)
def test_competing_exits_never_overdraw(method):
    spec = model("""
        compartments: {I: 3, A: 0, B: 0}
        transitions:
          a: {from: I, to: A, per_capita: 5}
          b: {from: I, to: B, per_capita: 5}
    """)
    counts = epispec.simulate(spec, method=method, until=1000, every=500, dt=1, runs=2000, seed=1).counts
    assert counts.min() >= 0 and np.allclose(counts.sum(axis=2), 3, rtol=1e-12) and not counts[:, -1, 0].any()
    if method != "diffusion":
        assert_moments(counts[:, -1, 1], 1.5, 0.75)


def test_the_default_step_resolves_a_threshold_on_the_state():
    spec = one("rate: 1000 if X < 1010 else 0", 1000, "to: X")
    assert 1010 <= epispec.simulate(spec, method="binomial", times=[10], runs=50, seed=1).counts.mean() < 1015


def test_times_are_exact_in_decimal():
    assert epispec.simulate("sir", until=0.3, every=0.1).times.tolist() == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize("method", ALL)
def test_eight_billion_people(method):
    options = {"times": [1e-3 if method == "ssa" else 60], "parameters": {"N": 8e9, "I0": 5e6}}
    expected = epispec.simulate("sir", method="ode", **options).counts
    counts = epispec.simulate("sir", method=method, seed=1, **options).counts
    np.testing.assert_allclose(counts, expected, rtol=0.06)
    start = [8e9 - 5e6, 5e6]
    mean, _, covariance = sir_moments(start, (0, *options["times"]), 0.5, 1 / 3, 8e9)
    noise = 4 * np.sqrt(covariance.diagonal()) * (method in STOCHASTIC)
    bias = np.abs(mean - start) * (0.01 if method in ("tau", "binomial", "diffusion") else 1e-7)  # of the default step
    assert np.all(np.abs(counts[0, 0, :2] - mean) <= noise + bias)


def test_fractions_are_kept_by_ode_and_refused_by_ssa():
    spec = model(SIR.replace("990", "0.99").replace("10,", "0.01,"))
    assert epispec.simulate(spec, method="ode", until=1).counts[0, 0].tolist() == [0.99, 0.01, 0]
    with refused("E211", "S starts at 0.99"):
        epispec.simulate(spec, until=1)


@pytest.mark.parametrize("method", STOCHASTIC)
def test_a_run_depends_on_the_seed_and_its_index_alone(method):
    def first_ten(runs, workers):
        return epispec.simulate("sir", method=method, until=20, dt=0.1, runs=runs, workers=workers, seed=5).counts[:10]

    few = first_ten(10, 4)
    assert all(np.array_equal(few, first_ten(*how)) for how in [(10, 1), (1000, 1), (1000, 4)])
    assert len({run.tobytes() for run in few}) == 10


def test_a_lone_run_of_a_large_model_is_the_same_as_in_lockstep():
    counts = {f"X{at}": 30 for at in range(21)}
    moves = "".join(
        f"  m{at}: {{from: X{at}, to: X{(at + 5) % 21}, per_capita: 1 + X3 / {at + 7}}}\n" for at in range(21)
    )
    spec = model(f"compartments: {counts}\nevents: [{{at: 1, set: {{X0: 9}}}}]\ntransitions:\n{moves}")
    lone, many = (epispec.simulate(spec, until=2, runs=runs, workers=1, seed=1).counts for runs in (2, 70))
    assert np.array_equal(lone, many[:2]) and not np.array_equal(many[0], many[1])


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    ("rate", "jump", "code", "words"),
    [
        ("rate: 5 - t", "to: X", "E301", "'only' is negative"),
        ("rate: sqrt(5 - t)", "to: X", "E301", "'only' is not a number at t = 5"),
        ("rate: X^2", "to: X", "E303", "'only'"),
        ("rate: 30", "change: {X: -1}", "E302", "X negative"),
    ],
)
def test_a_run_that_cannot_go_on_names_the_transition_the_time_and_the_state(method, rate, jump, code, words):
    with refused(code, words, "t = ", "X = "):
        epispec.simulate(one(rate, 10, jump), method=method, until=20, runs=16, seed=1)


def test_exponential_growth_is_an_error_and_not_a_hang():
    for method in ("ssa", "tau", "binomial"):
        with refused("E303", "explodes"):
            epispec.simulate(one("rate: X", 10, "to: X"), method=method, until=100, seed=1)


def test_an_empty_population_has_rate_zero():
    for method in ALL:
        counts = epispec.simulate("modified_sir", method=method, until=400, every=400, parameters={"beta": 3}).counts
        assert counts[0, -1, 2] == pytest.approx(1000)


@pytest.mark.parametrize("method", ["ode", "lna"])
def test_a_stiff_model(method):
    spec = model("""
        compartments: {A: 1000, B: 0}
        transitions:
          there: {from: A, to: B, per_capita: 1e8}
          back: {from: B, to: A, per_capita: 1e8}
          loss: {from: B, per_capita: 0.02}
    """)
    check_moments(spec, method, [100], [500 / np.e], [500 / np.e * (1 - 0.5 / np.e)])


def test_methods_that_do_not_suit_are_refused(caplog):
    with refused("E210", "noise"):
        epispec.simulate("sir", method="sde", until=1)
    with refused("E210", "ssa"):
        epispec.simulate("sir", method="tau", until=1, events=True)
    epispec.simulate(model(SIR + "noise: {beta: 0.1}"), until=1)
    assert "leaves out the spec's environmental noise" in caplog.text
