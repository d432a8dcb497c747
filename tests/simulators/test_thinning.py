import numpy as np
import pytest
from support import assert_moments, cli, model, refused, write

import epispec
from epispec.model.native import values_function
from epispec.simulators import ssa_thinning

ARRIVALS = "compartments: {X: 0}\npopulation: 1\ntransitions:\n  arrival: {to: X, rate: '@'}\n"


@pytest.mark.parametrize("bound", ["10 + 8 * sin(t)", "10 + 9 * sin(t) if t < 6 else 0", "1e-9 * t"])
def test_a_rate_that_passes_its_bound_stops_the_run(bound, monkeypatch):
    """The bounds are another model's, as if interval arithmetic had a fault. The last two draw no candidate."""
    lower = model(ARRIVALS.replace("@", bound))
    monkeypatch.setattr(ssa_thinning, "values_function", lambda _, *others: values_function(lower, *others))
    spec = write("model.yaml", ARRIVALS.replace("@", "10 + 9 * sin(t)"))
    with refused(
        "E307", "'arrival' passes the bound", "t = ", "X = ", "please report it with the spec, and use --method tau"
    ):
        epispec.simulate(spec, until=20, runs=5, seed=1)
    assert cli("simulate", spec, "--until", 20, "--runs", 5, "--seed", 1).status == 3
    assert cli("simulate", spec, "--until", 20, "--runs", 5, "--seed", 1, "--method", "tau").status == 0


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("5 * (1 - cos(t))", 5 * (7 - np.sin(7))),  # it touches zero, where rounding is largest beside the bound
        ("3 * mod(t, 2)^2 + abs(t - 4)", 24 + 1 + 8 + 4.5),
        ("40 * exp(-(t - 3)^2 / 0.01)", 4 * np.sqrt(np.pi)),
    ],
)
def test_a_sound_bound_gives_the_poisson_count_of_the_integral(rate, integral):
    counts = epispec.simulate(model(ARRIVALS.replace("@", rate)), times=[7], runs=4000, seed=1).counts
    assert_moments(counts.ravel(), integral, integral)
