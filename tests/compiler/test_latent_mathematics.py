"""b, Sigma and grad b with latent quantities, delays and the calendar, against formulas by hand."""

import json
from math import exp, sqrt, tanh

import numpy as np
import pytest
from support import generated, write

import epispec

FUNCTIONS = ("density_rates", "drift", "diffusion", "drift_jacobian")
SPEC = """
time: {start: 2021-12-20}
compartments: {S: 1900, I: 100}
parameters: {beta: 0.5, walk: 0.03}
definitions: {contact: beta * exp(x) * day_of_year / 7, shed: 3 * I}
latent:
  x: {drift: -x / 30 - I / N, sd: walk, start_sd: 1}
  W: {drift: 3 * I - sqrt(W), sd: walk * shed, start: 4}
transitions:
  infection: {from: S, to: I, rate: contact * S * I / N + S * tanh(W / 50)}
  recovery: {from: I, to: S, per_capita: 1/4}
observations:
  cases: {distribution: poisson, mean: incidence(infection), delay: {mean: 5, stages: 2}, weekday: true}
"""
JUMPS = np.array([[-1, 1, 1, 0], [1, -1, 0, 0], [0, 0, -1, 1], [0, 0, 0, -1]])
Y, THETA = np.array([0.7, 0.2, 0.03, 0.01, -0.4, 9.0]), [0.6, 0.05, *[1] * 7]
T, DAY = 20, 8  # 9 January


def by_hand(y):
    s, i, first, second, x, w = y
    infection = 0.6 * exp(x) * DAY / 7 * s * i + s * tanh(w / 50)
    rates = np.array([infection, i / 4, 0.4 * first, 0.4 * second])
    sigma = np.diag([0, 0, 0, 0, 2000 * 0.05**2, 2000 * (0.05 * 6000 * i) ** 2])
    sigma[:4, :4] = JUMPS.T * rates @ JUMPS
    return rates, np.array([*(rates @ JUMPS), -x / 30 - i, 6000 * i - sqrt(w)]), sigma


def with_differences(function, y):
    slopes = [(function(y + h)[1] - function(y - h)[1]) / 2e-6 for h in 1e-6 * np.eye(len(y))]
    return (*function(y), np.column_stack(slopes))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("more", ["", "strata: {unused: [a, b]}"], ids=["written out", "general"])
def test_the_public_functions(more):
    text = epispec.compile(write("model.yaml", SPEC + more))
    assert {line in text for line in ("    b[5] = ", "Sigma[4, 4] = N*walk**2", "grad_b[4, 1] = -1")} == {not more}
    module = generated("model.yaml")
    for name, expected in zip(FUNCTIONS, with_differences(by_hand, Y), strict=True):
        assert_close(getattr(module, name)(T, Y, THETA), expected)
        with pytest.raises(ValueError, match="'W'"):
            getattr(module, name)(T, Y[:4], THETA)
    assert module.drift_jacobian(T, [*Y[:5], 0], THETA)[5, 5] == 0  # the slope of a root at zero


def test_show_gives_the_same_without_the_delay():
    shown = json.loads(epispec.show(write("model.yaml", SPEC), format="json"))
    assert (shown["rows"], shown["compartments"], shown["initial"]) == (["S", "I", "x", "W"], ["S", "I"], [1900, 100])
    assert (shown["transitions"], shown["jumps"]) == (["infection", "recovery"], [[-1, 1], [1, -1]])
    assert shown["latent"]["W"] == {"drift": "3*I - sqrt(W)", "sd": "shed*walk", "start": "4", "start_sd": "0"}
    kept = [0, 1, 4, 5]
    names = {**vars(np), **dict(zip("sixW", Y[kept], strict=True))}
    names |= {"beta": 0.6, "walk": 0.05, "N": 2000, "day_of_year": DAY}
    value = np.vectorize(lambda formula: float(eval(formula, names)))
    for name, expected in zip(FUNCTIONS[1:], with_differences(by_hand, Y)[1:], strict=True):
        assert_close(value(shown[name]), expected[np.ix_(*[kept] * expected.ndim)])


STRATIFIED = """
strata: {age: [young, old]}
compartments: {"S[age]": 90, "I[age]": 10}
parameters: {"walk[age]": [0.1, 0.2]}
latent:
  "x[a in age]": {drift: "v - x[a] + sum(x[b] * I[b] for b in age)", sd: "walk[a]"}
  v: {drift: "-v * x[old]", sd: 2}
transitions:
  "infection[a in age]": {from: "S[a]", to: "I[a]", per_capita: "exp(x[a]) * sum(I[b] for b in age) / N"}
"""


def stratified_by_hand(y):
    s, i, x, v = y[:2], y[2:4], y[4:6], y[6]
    rates, jumps = np.exp(x) * s * i.sum(), np.hstack([-np.eye(2), np.eye(2), np.zeros((2, 3))])
    sigma = jumps.T * rates @ jumps + np.diag([0, 0, 0, 0, 200 * 0.1**2, 200 * 0.2**2, 200 * 4])
    return rates, np.array([*-rates, *rates, *(v - x + 200 * x @ i), -v * x[1]]), sigma


def test_stratified_latent_quantities():
    module, y = generated(write("model.yaml", STRATIFIED)), np.array([0.3, 0.4, 0.1, 0.2, -0.5, 0.7, 1.3])
    expected = with_differences(stratified_by_hand, y)
    for name, own in zip(FUNCTIONS, expected, strict=True):
        assert_close(getattr(module, name)(0, y, [0.1, 0.2]), own)

    shown, ages = json.loads(epispec.show("model.yaml", format="json")), ["young", "old"]
    assert shown["rows"] == ["S[a]", "I[a]", "x[a]", "v"] and shown["diffusion"][2][2] == "N*walk[a]**2"
    names = {name: dict(zip(ages, y[at : at + 2], strict=True)) for name, at in (("s", 0), ("i", 2), ("x", 4))}
    names |= {"v": y[6], "N": 200, "age": ages, "old": "old", "exp": exp, "kronecker": lambda a, b: a == b}
    cells = [(name, age) for name in "SIx" for age in ages] + [("v", None)]

    def slope(row, a, column, j):
        formulas = shown["latent_jacobian"].get(row + "[a]" * bool(a), {})
        return eval(formulas.get(column.lower() + "[j]" * bool(j), "0"), names | {"a": a, "j": j})

    expected[3][:4, :4] = 0
    assert_close([[slope(*row, *column) for column in cells] for row in cells], expected[3])
    assert "d b(v) / d x[j] = -v*kronecker(j, old)" in module.drift_jacobian.__doc__
