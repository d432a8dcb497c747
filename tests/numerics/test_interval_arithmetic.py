"""The bound holds: a formula's enclosure over a window contains its value at every time within it."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from epispec.jit import Enclosures, Floats, Frame, Ints, kernel, routine
from epispec.jit.enclosures import between
from epispec.numerics.vocabulary import TWINS

exp, log, sqrt, sin, cos = (TWINS[name] for name in ("exp", "log", "sqrt", "sin", "cos"))
tanh, absolute, floor = (TWINS[name] for name in ("tanh", "absolute", "floor"))
mod, minimum, maximum, where, lookup = (TWINS[name] for name in ("mod", "minimum", "maximum", "where", "_input"))
both, either, negated = (TWINS[f"logical_{name}"] for name in ("and", "or", "not"))
TABLE = np.array([[-3.0, -1.0, 0.5, 2.0, 7.0], [1.0, -4.0, 6.0, 0.0, 2.0]])

# NumPy's own operations, in the order of `operate`.
REFERENCES = {
    "+": lambda a, b: a + b,
    "-": lambda a, b: a - b,
    "*": lambda a, b: a * b,
    "/": lambda a, b: a / b,
    "**": lambda a, b: a**b,
    "neg": lambda a, b: -a,
    "square": lambda a, b: a**2,
    "cube": lambda a, b: a**3,
    "inverse square": lambda a, b: a**-2.0,
    "exp": lambda a, b: np.exp(a),
    "log": lambda a, b: np.log(a),
    "sqrt": lambda a, b: np.sqrt(a),
    "sin": lambda a, b: np.sin(a),
    "cos": lambda a, b: np.cos(a),
    "tanh": lambda a, b: np.tanh(a),
    "abs": lambda a, b: np.abs(a),
    "floor": lambda a, b: np.floor(a),
    "mod": lambda a, b: a - b * np.floor(a / b),
    "min": np.minimum,
    "max": np.maximum,
    "<": lambda a, b: np.where(a < b, a, 2 * b),
    "<=": lambda a, b: np.where(a <= b, 1.0, 0.0),
    "==": lambda a, b: np.where(a == b, 3.0, a),
    "!=": lambda a, b: np.where(a != b, 3.0, a),
    "and": lambda a, b: np.where((a > 0) & (b >= 1), 1.0, -1.0),
    "or not": lambda a, b: np.where((a > 0) | ~(b >= 1), 1.0, -1.0),
    "linear input": lambda a, b: np.interp(a, *TABLE),
    "step input": lambda a, b: TABLE[1, np.maximum(np.searchsorted(TABLE[0], a, side="right") - 1, 0)],
}
OPERATIONS = list(REFERENCES)


@routine
def operate(code, a, b):
    if code < 9:
        return (a + b, a - b, a * b, a / b, a**b, -a, a**2, a**3, a ** (-2))[code]
    if code < 17:
        return (exp(a), log(a), sqrt(a), sin(a), cos(a), tanh(a), absolute(a), floor(a))[code - 9]
    if code < 22:
        return (mod(a, b), minimum(a, b), maximum(a, b), where(a < b, a, 2 * b), where(a <= b, 1, 0))[code - 17]
    if code < 24:
        return (where(a == b, 3, a), where(a != b, 3, a))[code - 22]
    if code < 26:
        return where((both(a > 0, b >= 1), either(a > 0, negated(b >= 1)))[code - 24], 1, -1)
    return lookup(a, TABLE, code == 26)


class Program(Frame):
    """Slot 0 is t, and the constants follow. Each step adds a slot, from an operation on two earlier ones."""

    window: Floats
    constants: Floats
    count: int
    steps: Ints  # [step, operation or left or right]
    length: int
    slots: Enclosures


@kernel
def enclose(program):
    slots, steps = program.slots, program.steps
    slots[0] = between(program.window[0], program.window[1])
    for at in range(program.count):
        slots[1 + at] = program.constants[at]
    for at in range(program.length):
        slots[1 + program.count + at] = operate(steps[3 * at], slots[steps[3 * at + 1]], slots[steps[3 * at + 2]])


def enclosures(start, end, constants, steps):
    program = Program(
        window=np.array([start, end], float),
        constants=np.array(constants, float),
        count=len(constants),
        steps=np.array([(OPERATIONS.index(name), left, right) for name, left, right in steps], np.int64),
        length=len(steps),
        slots=np.zeros((1 + len(constants) + len(steps), 2)),
    )
    enclose(program)
    return program.slots


def assert_encloses(start, end, constants, steps):
    """Wherever the formula has a finite value so far. Elsewhere a run stops with an error, whatever the bound."""
    special = np.concatenate([np.arange(-40, 41) / 2, np.arange(-12, 13) * np.pi / 2, constants])
    t = np.concatenate([np.linspace(start, end, 101), special[(start <= special) & (special <= end)]])
    values, defined = (
        [t, *(np.full(len(t), float(own)) for own in constants)],
        [np.ones(len(t), bool)] * (1 + len(constants)),
    )
    for (name, left, right), (low, high) in zip(
        steps, enclosures(start, end, constants, steps)[len(values) :], strict=True
    ):
        with np.errstate(all="ignore"):
            values.append(REFERENCES[name](values[left], values[right]))
        defined.append(defined[left] & defined[right] & np.isfinite(values[-1]))
        found = values[-1][defined[-1]]
        slack = 1e-12 * (1 + np.abs(found))
        # An end that is NaN bounds nothing, and its users take it so.
        assert not np.any((found < low - slack) | (found > high + slack)), (name, low, high, found.min(), found.max())


numbers = st.one_of(st.integers(-4, 4).map(float), st.integers(-1200, 1200).map(lambda n: n / 100))
widths = st.one_of(st.sampled_from([0, 1e-9, 1, 2, 7]), st.integers(1, 2000).map(lambda n: n / 100))


@st.composite
def formulas(draw):
    steps = []
    for slots in range(3, 3 + draw(st.integers(1, 6))):
        operand = st.one_of(st.just(slots - 1 if steps else 0), st.integers(0, slots - 1))
        steps.append((draw(st.sampled_from(OPERATIONS)), draw(operand), draw(operand)))
    return steps


@pytest.mark.parametrize("name", OPERATIONS)
@given(numbers, widths, numbers, numbers)
def test_each_operation_encloses_its_values(name, start, width, scale, shift):
    other = [("*", 0, 1), ("+", 3, 2)]
    assert_encloses(
        start, start + width, [scale, shift], [*other, *((name, *pair) for pair in [(0, 4), (4, 0), (0, 1), (2, 0)])]
    )


@settings(max_examples=600)
@given(numbers, widths, st.tuples(numbers, numbers), formulas())
@example(0, 2, (-1, 0), [("floor", 0, 0), ("**", 1, 3)])
def test_a_formula_is_enclosed_over_its_window(start, width, constants, steps):
    assert_encloses(start, start + width, list(constants), steps)


@pytest.mark.parametrize("name", OPERATIONS)
def test_a_narrow_window_has_a_narrow_enclosure(name):
    """So that the whole line, which encloses anything, does not pass."""
    low, high = enclosures(1.3, 1.3 + 1e-9, [0.7], [(name, 0, 1)])[-1]
    assert [low, high] == pytest.approx([float(REFERENCES[name](np.float64(1.3), 0.7))] * 2, abs=1e-7)
