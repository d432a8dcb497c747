import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import faults, generated, write

from epispec.errors import InputError, Place
from epispec.spec.formula import parse_formula
from epispec.spec.literals import literal_value


def locate(offset):
    return Place("formula", 1, offset + 1)


def inflow(formula):
    return (
        f'compartments: {{X: 1}}\nparameters: {{a: 2, b: 3}}\ntransitions:\n  flow:\n    to: X\n    rate: "{formula}"\n'
    )


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1/2*a*b", 3),
        ("b^2", 9),
        ("-a^2", -4),
        ("a^b^a", 512),
        ("a**-1", 0.5),
        ("a - b - 1", -2),
        ("12/a/b", 2),
        ("1e-6 * 1.0e6 * 1_000", 1000),
        ("a if 1 < t < 5 else b", 2),
        ("a if t > 5 or not a == 2 else b", 3),
        ("(t >= 4) * b", 3),
        ("7 if a else 8", 7),
        ("min(b, a, 9, 4, 5) + max(a, b) + abs(-a) + floor(b / a) + mod(-a, b)", 9),
        ("exp(a) + log(b) + sqrt(a)", math.exp(2) + math.log(3) + math.sqrt(2)),
        ("sin(pi / a) + cos(b) + tanh(a)", 1 + math.cos(3) + math.tanh(2)),
    ],
)
def test_formulas_mean_what_they_say(formula, value):
    module = generated(write("model.yaml", inflow(formula)))
    assert module.density_rates(4, [1], [2, 3]) == pytest.approx([value])


@pytest.mark.parametrize(
    ("formula", "code", "column"),
    [
        ("__import__('os')", "E110", 23),
        ("__import__(a)", "E123", 12),
        ("a.real", "E110", 13),
        ("2 a", "E110", 14),
        ("a +", "E110", 14),
        ("(a", "E110", 13),
        ("0,5 * a", "E110", 13),
        ("9**9**9**9", "E111", 16),
        ("a * 1e999", "E111", 16),
        ("a / 0", "E111", 14),
        ("a(b)", "E123", 12),
        ("exp(a, b)", "E123", 12),
        ("(" * 500 + "a" + ")" * 500, "E102", 53),
        ("-" * 500 + "a", "E102", 53),
        ("a+" * 4000 + "a", "E102", 5012),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_formulas_are_refused_at_their_column(formula, code, column):
    (fault,) = faults(inflow(formula))
    assert (fault.code, fault.place.line, fault.place.column) == (code, 6, column)


@pytest.mark.parametrize("formula", ["(2*a)**1000000000", "((((((2*a)^60)^60)^60)^60)^60)^60", "exp(1e15*log(2*a))"])
def test_huge_powers_of_names_are_not_worked_out_exactly(formula):
    assert faults(inflow(formula)) == []


arithmetic = st.recursive(
    st.integers(1, 9).map(str),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", "-", " * ", "/"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("({})**2".format),
        st.tuples(inner, inner, inner, inner).map(lambda p: "({} if {} < {} + 0.0123 else {})".format(*p)),
    ),
    max_leaves=12,
)


@given(arithmetic)
def test_precedence_is_that_of_python(text):
    try:
        value = literal_value(parse_formula(text, locate), locate)
    except InputError as error:
        assert error.faults[0].code == "E111" and "/" in text
    else:
        assert value == pytest.approx(eval(text), rel=1e-9, abs=1e-9)


@given(st.text("ab1.e_+-*/^()[],<>=! ifelsnotrum", max_size=30))
def test_any_text_parses_or_is_refused_with_a_place(text):
    try:
        assert parse_formula(text, locate) is not None
    except InputError as error:
        assert 1 <= error.faults[0].place.column <= max(len(text), 1)
