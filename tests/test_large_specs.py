"""Just below the limits, `check` stays far from a gigabyte, and finds what loading would."""

import sys

import numpy as np
import pytest
import sympy
from spec_shapes import each, joined, spec, strata
from support import faults, model, python, write

import epispec
from epispec.compiler import probe
from epispec.spec import size

X = "  X[g]: 1\n"
MIXING = '"sum(C[a, b] * X[b] for b in g)"'
STAGED = "stages:\n" + each("  X@: 100", 49)
PARAMETERS = "parameters:\n" + each("  k@: 1", 2000)


def leaving(rate):
    return f'  out[a in g]: {{from: "X[a]", per_capita: {rate}}}\n'


def rates(formula, count):
    return each(f'  m@: {{to: I, rate: "{formula}"}}', count)


def matrix_file(count):
    rows = (f"{a},{joined(f'0.{a}@', count, ',')}\n" for a in range(count))
    write("matrix.csv", f"a,{joined('@', count, ',')}\n" + "".join(rows))
    return "constants:\n  C[g, g]: {file: matrix.csv}\n"


def inputs(count, columns=0):
    write("points.csv", "t,c" + ",x" * columns + "\n" + each("@,1.@" + ",12" * columns, 50_000))
    return "inputs:\n" + each("  u@: {file: points.csv, column: c}", count)


def observed(mean):
    return f'observations:\n  y[a in g]: {{distribution: poisson, mean: "{mean}"}}'


LARGEST = {
    "cells": lambda: spec("1", X, leaving("X / N"), strata(4999)),
    "stages": lambda: spec("1", each("  X@: 1", 49), each("  out@: {from: X@, to: I, per_capita: 1}", 49), STAGED),
    "staged events": lambda: spec(more="stages: {I: 100}\nevents:\n" + each("  - {at: @, set: {I: 1}}", 490)),
    "jumps": lambda: spec(
        "1",
        each("  X@: 1", 1999),
        f"  m[a in g]: {{rate: 1, change: {{{joined('X@: 1', 1999, ', ')}}}}}\n",
        strata(4999),
    ),
    "terms": lambda: spec("1", X, leaving(MIXING), strata(995) + "constants:\n  C[g, g]: 1"),
    "definitions": lambda: spec("1", X, leaving('"C[a, 0]"'), strata(1410) + "definitions:\n  C[a in g, b in g]: X[b]"),
    "dependencies": lambda: spec(
        more=f"{PARAMETERS}definitions:\n  all: {joined('k@', 2000)}\n" + each("  d@: all + @", 1999)
    ),
    "sums": lambda: spec(
        "1",
        each("  X@: 1", 49),
        rates("+".join(f"sum(all * @.{n}1 for a in g)" for n in range(100)), 90),
        f"{strata(1)}{STAGED}definitions:\n  all: {joined('X@', 49)}",
    ),
    "tallies": lambda: spec("1", X, leaving("1"), strata(4999) + observed("incidence(out)")),
    "summed tallies": lambda: spec("1", X, leaving("1"), strata(1400) + observed("sum(incidence(out[b]) for b in g)")),
    "events": lambda: spec(
        "1", X, "", strata(4999) + "events:\n" + each("  - {at: @, from: X, to: I, fraction: 0.1}", 2000)
    ),
    "factors": lambda: spec("1", each("  X@: 1", 99), rates(f"@.5 * {joined('X@', 99, '*')}", 480)),
    "arguments": lambda: spec("1", each("  X@: 1", 999), rates(f"max(@, {joined('X@', 999, ',')})", 48)),
    "matrix": lambda: spec(more=strata(1400) + matrix_file(1400)),
    "points": lambda: spec(joined("u@", 10), more=inputs(10)),
    "table cells": lambda: spec("u0", more=inputs(1, 125)),
    "together": lambda: spec(joined("u@", 10), X, leaving(MIXING), strata(990) + matrix_file(990) + inputs(10)),
}


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's figure of memory")
@pytest.mark.parametrize("name", [pytest.param(n, marks=() if n == "tallies" else pytest.mark.long) for n in LARGEST])
def test_check_needs_no_gigabyte(name):
    write("model.yaml", LARGEST[name]())
    script = """
        import re, resource, epispec
        resource.setrlimit(resource.RLIMIT_CPU, (300, 300))
        assert not (faults := epispec.check("model.yaml")), faults
        print(re.search(r"VmHWM:\\s*(\\d+) kB", open("/proc/self/status").read())[1])
    """
    assert int(python(script)) < 700_000


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (spec(compartments="  X: 1 - c\n", more="constants: {c: 2}"), "E127"),
        (spec("1", X, '  out[a in g]: {from: "X[a]", rate: d}\n', strata(3) + "definitions: {d: X / (1 + I)}"), "E132"),
        (spec(more="events: [{at: 1, set: {I: I}}, {at: 2, from: I, fraction: 2}]"), "E152"),
        (spec(more="events: [{at: -1, set: {I: I}}]"), "E152"),
        (
            spec(
                compartments=each("  X@: 1", 19),
                transitions="".join(
                    f"  m{n}: {{change: {{X{n}: -1, X{n + 1}: 1000000}}, rate: 1}}\n" for n in range(18)
                ),
            ),
            "E102",
        ),
    ],
    ids=["initial count", "empty source", "amount", "time", "weight"],
)
def test_a_large_spec_is_checked_for_all_that_loading_finds(text, code, monkeypatch):
    with pytest.raises(epispec.InputError) as loading:
        model(text)
    monkeypatch.setattr(size, "is_small", lambda _: False)
    monkeypatch.setattr(probe, "_MOST_WORK", 10)
    assert faults(text) == loading.value.faults and loading.value.faults[0].code == code


def test_a_sound_spec_passes_the_check_of_large_ones(monkeypatch):
    monkeypatch.setattr(size, "is_small", lambda _: False)
    assert not [fault for name in epispec.examples() for fault in epispec.check(name)]


def test_a_long_list_of_numbers_is_kept_to_the_last_bit():
    random = np.random.default_rng(1)
    values = random.normal(size=10_001) * 10.0 ** random.integers(-320, 300, 10_001)
    write("points.csv", "t,c\n" + "".join(f"{t},{value!r}\n" for t, value in enumerate(values.tolist())))
    loaded = model(
        spec("u", more=f"{strata(101)}constants:\n  C[g, g]: 1/3\ninputs:\n  u: {{file: points.csv, column: c}}")
    )
    assert np.array_equal(loaded.module._INPUT_0, [range(10_001), values]) and np.all(loaded.given[: 101**2] == 1 / 3)


def test_the_laws_of_families_are_those_of_their_cells():
    transitions = """
      pair[a in g, b in h]: {change: {"X[a, b]": -2, "Y[b]": 1, "X[0, b]": 1}, rate: 1}
      turn[a in g]: {change: {"Z[a, a]": 3, "Z[a, 1]": -1, I: 1}, rate: 1}
    """.replace("\n    ", "\n")
    more = "strata: {g: [0, 1, 2], h: [u, v]}\nevents: [{at: 1, from: Y, to: W, fraction: 0.5}]"
    loaded = model(spec("1", "  X[g, h]: 1\n  Y[h]: 1\n  Z[g, g]: 1\n  W: 1\n", transitions, more))
    names = np.array(loaded.compartments)
    moves = np.array([*loaded.jumps, *(1 * (names == "W") - (names == cell) for cell in ("Y[u]", "Y[v]"))])
    assert not np.any(moves @ loaded.laws.T)
    assert np.linalg.matrix_rank(loaded.laws) == len(loaded.laws) == len(sympy.Matrix(moves).nullspace()) > 0


@pytest.mark.skipif(sys.platform == "win32", reason="has no /dev/stdin")
def test_check_reads_a_pipe_once():
    assert python("import epispec; print(epispec.check('/dev/stdin'))", input=spec()) == "[]"
