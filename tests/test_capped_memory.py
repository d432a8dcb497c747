"""Under a cap on memory, event logs and `exact` refuse with their own codes, and their hints work."""

import json
import math
import re
import sys

import pytest
from scipy.stats import binom
from spec_shapes import each
from support import python, refused, write

import epispec
from epispec.estimators import exact
from epispec.simulators import engine, log_quota

CAPPED = """
    import contextlib, io, json, os, resource
    cap, commands = json.loads(input())
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
    resource.setrlimit(resource.RLIMIT_CPU, (300, 300))
    from epispec.cli import main

    ends = []
    for command in commands:
        with contextlib.redirect_stderr(io.StringIO()) as err:
            try:
                main([*command.split(), "-o", os.devnull])
            except SystemExit as ended:
                ends.append((ended.code, err.getvalue()))
    print(json.dumps(ends))
"""
BUSY = """
    compartments: {S: 500, I: 500}
    parameters: {k: 1000}
    transitions:
      on: {from: S, to: I, per_capita: k}
      off: {from: I, to: S, per_capita: k}
"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")


def assert_ends(cap, cases):
    """By command: its status, and a pattern in what it says. One process runs them all."""
    ends = json.loads(python(CAPPED, input=json.dumps([cap, list(cases)])))
    for (command, (status, pattern)), end in zip(cases.items(), ends, strict=True):
        assert end[0] == status and re.search(pattern, end[1], re.DOTALL), (command, end)


def deaths(name, before, after):
    """Independent compartments that only empty, and two rows of them."""
    count = len(before)
    compartments = "".join(f"  X{at}: {size}\n" for at, size in enumerate(before))
    transitions = each("  m@: {from: X@, per_capita: k}", count)
    write(f"{name}.yaml", f"compartments:\n{compartments}parameters: {{k: 0.5}}\ntransitions:\n{transitions}")
    rows = [["time", *each("X@", count).split()], [0, *before], [1, *after]]
    write(f"{name}.csv", "".join(",".join(map(str, row)) + "\n" for row in rows))
    return f"{name}.yaml {name}.csv"


@pytest.fixture(autouse=True)
def _files(_empty_folder):
    write("busy.yaml", BUSY)
    write("ring.csv", "source,target\n" + "".join(f"{node},{(node + 1) % 1000}\n" for node in range(1000)))


@on_linux
def test_refusals_under_a_tight_cap():
    assert_ends(
        1_500_000_000,
        {
            "simulate busy.yaml --until 100 --events": (3, "E304.* rows, and the memory"),
            f"fit {deaths('wide', [900] * 60, [400] * 2 + [900] * 58)} --method exact": (2, "E220.*251,001 states"),
        },
    )


@on_linux
@pytest.mark.long
@pytest.mark.parametrize("cap", [1_500_000_000, 3_000_000_000])
def test_each_refusal_and_each_remedy_under_a_cap(cap):
    too_long, fine = (3, "E304.*fewer --runs or an earlier --until, or leave out --events"), (0, "")
    many, wide = deaths("many", [10**9] * 2, [10**8] * 2), deaths("wide", [900] * 60, [400] * 2 + [900] * 58)
    assert_ends(
        cap,
        {
            "simulate busy.yaml --until 60 --events": too_long,
            "simulate busy.yaml --until 60 --events --network ring.csv": too_long,
            "simulate busy.yaml --until 60 --events --runs 8 --workers 4": too_long,
            "simulate busy.yaml --until 0.5 --events --runs 200": too_long,
            "simulate busy.yaml --until 0.5 --events --runs 2": fine,
            "simulate busy.yaml --until 0.5 --events --network ring.csv": fine,
            "simulate busy.yaml --until 60": fine,
            f"fit {many} --method exact": (2, "E220.*300,000.*These suit: lna"),
            f"fit {many} --method lna --intervals wald": fine,
            f"fit {wide} --method exact": (2, "E220.*room for.*These suit: lna"),
            f"fit {wide} --method lna --intervals wald": fine,
        },
    )


@pytest.mark.parametrize("network", [None, "ring.csv"])
@pytest.mark.parametrize("workers", [1, 3])
def test_the_limit_is_on_all_the_rows_of_all_the_runs(network, workers, monkeypatch):
    def log():
        options = {"until": 0.002, "runs": 6, "seed": 1, "workers": workers, "network": network}
        return epispec.simulate("busy.yaml", events=True, **options).to_frame()

    whole = log()
    monkeypatch.setattr(engine, "_FIRST_LOG_CAPACITY", 1)
    monkeypatch.setattr(log_quota, "_MOST_ROWS", len(whole))
    assert log().equals(whole)
    monkeypatch.setattr(log_quota, "_MOST_ROWS", len(whole) - 1)
    with refused("E304", f"more than {len(whole) - 1:,} rows"):
        log()


def test_a_log_that_grows_between_scheduled_events_loses_nothing(monkeypatch):
    write("busy.yaml", BUSY + "    events: [{at: 0.001, from: S, to: I, fraction: 0.5}, {at: 0.002, set: {S: 9}}]")
    options = {"until": 0.004, "runs": 3, "seed": 1, "events": True, "workers": 1}
    whole = epispec.simulate("busy.yaml", **options).to_frame()
    monkeypatch.setattr(engine, "_FIRST_LOG_CAPACITY", 1)
    assert epispec.simulate("busy.yaml", **options).to_frame().equals(whole)


def test_no_hint_offers_what_an_event_log_refuses():
    with refused("E203", "hint: Use fewer --runs"):
        epispec.simulate("busy.yaml", until=1, runs=10**12, events=True)
    with refused("E304", "in place of --events"):
        epispec.simulate("busy.yaml", until=1e6, events=True)


@pytest.mark.long
def test_exact_takes_more_transitions_than_an_array_has_axes():
    after = [8] * 3 + [9] * 67
    found = epispec.loglik(*deaths("long", [9] * 70, after).split(), method="exact")
    assert found.loglik == pytest.approx(binom.logpmf(after, 9, math.exp(-0.5)).sum())


def test_exact_counts_states_past_the_largest_integer():
    with refused("E220", "1e+60 states"):
        epispec.fit(*deaths("vast", [10**30] * 2, [1] * 2).split(), method="exact")


def test_exact_says_if_there_is_no_room_to_check_an_unbounded_count(monkeypatch):
    monkeypatch.setattr(exact, "_shortage", lambda _, sizes: "no room" if sum(sizes) > 100 else None)
    write(
        "queue.yaml",
        "compartments: {I: 3}\nparameters: {k: 2}\ntransitions: {a: {to: I, rate: k}, b: {from: I, rate: I}}",
    )
    fit = epispec.fit("queue.yaml", write("queue.csv", "time,I\n0,3\n1,4\n"), method="exact", intervals="wald")
    assert any("not checked" in warning for warning in fit.warnings)
