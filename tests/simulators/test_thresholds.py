"""The ODE and the moment equations where rates jump at thresholds on the counts."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import ROOT, model, outbreak, refused, values, write

import epispec
from epispec.simulators.ode import expected_events


def path(spec, times, method="ode", **parameters):
    return epispec.simulate(spec, method=method, times=times, parameters=parameters).counts[0]


@pytest.fixture(scope="module")
def queue(tmp_path_factory):
    """Arrivals at a + b t, and two exits that stop at the level `low`. One threshold is written in two ways."""
    file = tmp_path_factory.mktemp("queue") / "queue.yaml"
    file.write_text("""
compartments: {S: 1000, V: 0, W: 0}
parameters: {c: 100, a: 0, b: 0}
constants: {d: 0, low: 0, refill: 0}
definitions: {open: 1 if S > low else 0}
events: [{at: 50, set: {S: S + refill}}]
transitions:
  arrival: {to: S, rate: a + b * t}
  first: {from: S, to: V, rate: c if open == 1 else 0}
  second: {from: S, to: W, rate: 0 if S / N <= low / N else d}
""")
    return epispec.load(file)


def test_doses_run_out():
    assert path(ROOT / "tests" / "cases" / "doses.yaml", [4, 10, 20]) == pytest.approx(
        np.array([[600, 400], [0, 1000], [0, 1000]]), abs=1e-9
    )


def test_a_generated_module_needs_no_spec_beside_it():
    stored = write("doses.py", epispec.compile(ROOT / "tests" / "cases" / "doses.yaml"))
    assert path(stored, [20])[0] == pytest.approx([0, 1000], abs=1e-9)


@pytest.mark.parametrize(
    ("parameters", "t", "expected"),
    [
        ({"low": 250.5}, 20, [250.5, 749.5, 0]),
        ({"c": 1e9, "a": 3}, 20, [0, 1060, 0]),
        ({"d": 300, "a": 40}, 20, [0, 450, 1350]),
        ({"b": 2}, 45, [0, 1000 + 45**2, 0]),
        ({"b": 2.5}, 70, [1.25 * 30**2, 1000 + 1.25 * 40**2 + 3000, 0]),
        ({"a": 20, "refill": 400}, 53, [160, 2300, 0]),
        ({"a": 20, "refill": 400}, 60, [0, 2600, 0]),
        ({"b": 4.9999}, 49, [2.49995 * (49 - 100 / 4.9999) ** 2, 1000 + 5000 / 4.9999 + 100 * (49 - 100 / 4.9999), 0]),
    ],
    ids=range(8),
)
@pytest.mark.parametrize("method", ["ode", "lna"])
def test_an_emptied_compartment_loses_what_it_gains(queue, method, parameters, t, expected):
    for times in ([t], np.linspace(0, t, 38)):
        assert path(queue, times, method, **parameters)[-1] == pytest.approx(expected, rel=1e-8, abs=1e-7)


def test_the_spread_on_a_threshold_is_that_of_the_arrivals(queue):
    early, late = epispec.simulate(queue, method="lna", times=[5, 20]).sd
    assert early[:2] == pytest.approx([500**0.5] * 2) and late == pytest.approx([0, 0, 0], abs=1e-6)
    busy = epispec.simulate(queue, method="lna", times=[40], parameters={"a": 30}).sd[0]
    waiting = 0.3 * 1.3 / 0.7**2  # the mean square of an M/M/1 queue
    assert busy[:2] ** 2 == pytest.approx([waiting, 30 * 40 + waiting])


def test_the_spread_after_a_crossing_allows_for_its_random_time():
    spec = model("compartments: {X: 0}\ntransitions:\n  in: {to: X, rate: 100 if X < 500 else 20}")
    found = epispec.simulate(spec, method="lna", times=[15])
    assert [found.counts.item(), found.sd.item() ** 2] == pytest.approx([700, 200 + 20**2 * 500 / 100**2])


def test_the_expected_events_are_those_of_the_sliding_path(queue):
    assert expected_events(epispec.load(queue, parameters={"a": 30}), 40) == pytest.approx([1200, 2200, 0])


def test_an_epidemic_beside_a_campaign_matches_scipy_with_events():
    spec = model("""
        compartments: {S: 9990, I: 10, R: 0, V: 0}
        transitions:
          infection: {from: S, to: I, rate: (0.6 if I < 200 else 0.45) * S * I / N}
          removal: {from: I, to: R, per_capita: 0.2}
          vaccination: {from: S, to: V, rate: 250 if S >= 1 else 0}
    """)

    def slopes(t, y, beta, doses):
        new = beta * y[0] * y[1] / 1e4
        return [-new - doses, new - 0.2 * y[1], 0.2 * y[1], doses]

    t, y, beta, doses = 0, [9990, 10, 0, 0], 0.6, 250
    while t < 60:
        events = [lambda t, y, *_: y[1] - 200, lambda t, y, *_: y[0] - 1]
        events[0].direction, events[0].terminal, events[1].terminal = 1 if beta == 0.6 else -1, True, doses > 0
        part = solve_ivp(slopes, (t, 60), y, "DOP853", events=events, args=(beta, doses), rtol=1e-12, atol=1e-12)
        t, y = part.t[-1], part.y[:, -1]
        beta, doses = (1.05 - beta, doses) if len(part.t_events[0]) else (beta, 0)
    assert doses == 0 and path(spec, [60])[0] == pytest.approx(y, rel=1e-7)


def test_strata_in_order_of_priority_and_a_supply_that_grows():
    spec = model("""
        strata: {age: [old, young]}
        compartments: {"S[age]": [300, 700], V: 0}
        transitions:
          arrival[age]: {to: "S[age]", rate: 5}
          first: {from: "S[old]", to: V, rate: "100 if S[old] and V < 50 * t else 0"}
          then: {from: "S[young]", to: V, rate: "100 if S[old] == 0 and S[young] > 0 and V < 50 * t else 0"}
    """)
    assert path(spec, [4, 10, 40]) == pytest.approx(np.array([[120, 720, 200], [0, 600, 500], [0, 0, 1400]]), abs=1e-6)


def test_a_threshold_that_acts_through_a_latent_stage(caplog):
    spec = model("""
        compartments: {E: 0, I: 50}
        transitions:
          infection: {to: E, rate: (0.1 if I > 100 else 0.5) * I}
          onset: {from: E, to: I, per_capita: 0.5}
          removal: {from: I, per_capita: 0.25}
    """)
    assert path(spec, [100, 300], "lna") == pytest.approx(np.array([[50, 100]] * 2), rel=1e-4)
    assert "spread is rough" in caplog.text


def test_a_stiff_model_with_a_threshold():
    spec = model("""
        compartments: {S: 1000, A: 0, B: 0}
        transitions:
          doses: {from: S, to: A, rate: 100 if S > 0 else 0}
          there: {from: A, to: B, per_capita: 1e7}
          back: {from: B, to: A, per_capita: 1e7}
    """)
    assert path(spec, [20])[0] == pytest.approx([0, 500, 500], abs=1e-6)


@pytest.mark.parametrize("method", ["ode", "lna"])
@pytest.mark.parametrize("arrivals", ["30", "30 if V < 5000 else 0"])
def test_a_rate_that_falls_steeply_to_zero(method, arrivals):
    spec = model(f"""
        compartments: {{S: 1000, V: 0}}
        transitions:
          arrival: {{to: S, rate: {arrivals}}}
          doses: {{from: S, to: V, rate: "min(100, 1e6 * S)"}}
    """)
    assert path(spec, [20], method)[0] == pytest.approx([3e-5, 1600 - 3e-5])


def test_shares_of_an_empty_total_are_refused_with_a_remedy_that_works():
    text = """
        compartments: {A: 300, B: 700}
        transitions:
          arrival: {to: A, rate: 15}
          other: {to: B, rate: 15}
          a: {from: A, rate: 100 * A / (A + B)}
          b: {from: B, rate: 100 * B / (A + B)}
    """
    with refused("E305", "jumps at t = 14.28", "S / (S + 1)"):
        path(model(text), [20])
    assert path(model(text.replace("A + B", "A + B + 1")), [20])[0] == pytest.approx([3 / 14] * 2)


@pytest.mark.parametrize("method", ["lna", "ode"])
def test_a_fit_passes_the_time_at_which_doses_run_out(queue, method):
    truth = epispec.load(queue, parameters={"a": 30})
    if method == "ode":
        truth = model(truth.spec_text.replace("a: 0", "a: 30") + "observations: {v: {distribution: poisson, mean: V}}")
        data = outbreak(truth, until=30, every=2, method="ode", observe=True)[["time", "v"]]
    else:
        data = outbreak(truth, until=30, every=2)[["time", "S", "V"]]
    fit = epispec.fit(truth, data, method=method, fix="b", parameters={"c": 60, "a": 20}, intervals="wald")
    for name, true in {"c": 100, "a": 30}.items():
        assert abs(values(fit)[name] - true) < 3 * fit.estimates[name].se < 0.2 * true


def test_a_fit_warns_where_the_counts_linger_at_a_threshold(queue):
    truth = epispec.load(queue, parameters={"a": 85, "c": 100})
    data = outbreak(truth, until=90, every=10)[["time", "S", "V"]]
    assert "linger at a threshold" in " ".join(epispec.fit(truth, data, fix="b", intervals="wald").warnings)


def test_an_explosion_beside_a_threshold_is_still_one():
    with refused("E303", "explodes"):
        path(model("compartments: {X: 10}\ntransitions:\n  in: {to: X, rate: X^2 if X > 20 else 5}"), [20])
