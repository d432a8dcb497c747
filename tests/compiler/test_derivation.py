import json
from math import pi, sin

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIR, generated, model, write

import epispec


def test_sir_matches_section_2_3_of_guy_et_al():
    module, (lam, gamma), (s, i) = generated("sir"), (1.3, 0.4), (0.6, 0.1)
    arguments = (0, [s, i, 1 - s - i], [lam, gamma])
    assert module.JUMPS.tolist() == [[-1, 1, 0], [0, -1, 1]]
    assert module.drift(*arguments)[:2] == pytest.approx([-lam * s * i, lam * s * i - gamma * i])
    sigma = [[lam * s * i, -lam * s * i], [-lam * s * i, lam * s * i + gamma * i]]
    np.testing.assert_allclose(module.diffusion(*arguments)[:2, :2], sigma)


def test_seasonal_sirs_matches_section_2_4_of_guy_et_al():
    module, t, (s, i), theta = generated("seasonal_sirs"), 50, (0.6, 0.01), (1.5, 3, 0.15, 2)
    gamma, delta, mu, eta = 1 / 3, 1 / 730, 1 / (50 * 365), 1e-6
    infection = 0.5 * (1 + 0.15 * sin(2 * pi * t / 365)) * s * (i + eta)
    drift = [-infection + delta * (1 - s - i) + mu * (1 - s), infection - (gamma + mu) * i]
    sigma = [[infection + delta * (1 - s - i) + mu * (1 + s), -infection], [-infection, infection + (gamma + mu) * i]]
    np.testing.assert_allclose(module.drift(t, [s, i], theta), drift)
    np.testing.assert_allclose(module.diffusion(t, [s, i], theta), sigma)


def test_show_prints_the_formulas_of_guy_et_al():
    shown = json.loads(epispec.show("seasonal_sirs", format="json").replace("lambda*", "lam*"))
    names = {name: sympy.Symbol(name) for name in ("lam", "s", "i", "eta", "delta", "mu", "gamma")}
    printed = ["-lam*s*(i+eta) + delta*(1-s-i) + mu*(1-s)", "lam*s*(i+eta) + delta*(1-s-i) + mu*(1+s)", "lam*(i+eta)"]
    ours = [shown["drift"][0], shown["diffusion"][0][0], shown["drift_jacobian"][1][0]]
    assert [sympy.expand(sympy.sympify(f"({a}) - ({b})", names)) for a, b in zip(printed, ours, strict=True)] == [0] * 3


def test_show_says_where_n_does_not_cancel():
    assert "does not cancel" not in epispec.show(model(SIR))
    assert "no simple limit" in epispec.show(model(SIR.replace("I / N", "I")))
    assert "the limit is beta*i*s" in epispec.show(model(SIR.replace("I / N", "(I - 1) / (N - 1)")))


def test_conservation_laws_have_whole_weights():
    dimers = "compartments: {X: 10, Y: 1, Z: 0}\ntransitions:\n  bind: {change: {X: -2, Y: 1}, rate: X * (X - 1)}"
    laws = json.loads(epispec.show(model(dimers), format="json"))["conservation_laws"]
    assert laws == [{"weights": {"X": 1, "Y": 2}, "total": 12}, {"weights": {"Z": 1}, "total": 0}]


factors = st.recursive(
    st.sampled_from(["A", "B", "C", "a", "b", "N", "t", "2.5"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+*/"), inner).map(lambda p: "({} {} {})".format(*p)),
        inner.map("sqrt({})".format),
        inner.map("log(1 + {})".format),
        inner.map("(2 + sin({}))".format),
        inner.map("tanh({})".format),
        inner.map("{}**a".format),
        st.tuples(inner, inner).map(lambda p: "max({}, 0.77 * {})".format(*p)),
        st.tuples(inner, inner).map(lambda p: "({} if A > B else {})".format(*p)),
    ),
    max_leaves=4,
)
jumps = st.lists(st.integers(-2, 2), min_size=3, max_size=3).filter(any)


@settings(max_examples=30)
@given(factors, st.lists(st.tuples(jumps, factors), min_size=1, max_size=3))
def test_random_models_agree_with_python_and_with_finite_differences(shared, transitions):
    lines = [
        f'  r{l}: {{change: {dict(zip("ABC", jump, strict=True))}, rate: "{rate} * D"}}'
        for l, (jump, rate) in enumerate(transitions)
    ]
    head = f'compartments: {{A: 2, B: 1, C: 1}}\nparameters: {{a: 1, b: 1}}\ndefinitions: {{D: "{shared}"}}\n'
    module = generated(write("model.yaml", head + "transitions:\n" + "\n".join(lines)))
    t, y, theta, jump = 1.3, np.array([0.41, 0.23, 0.36]), np.array([0.7, 1.9]), np.array([j for j, _ in transitions])

    def rates(y, theta):
        names = {**vars(np), "max": max, **dict(zip("ABCab", [*(4 * y), *theta], strict=True)), "N": 4, "t": t}
        return np.array([eval(f"{rate} * {shared}", names) for _, rate in transitions]) / 4

    def differences(function, at):
        return np.column_stack([(function(at + h) - function(at - h)) / 2e-6 for h in 1e-6 * np.eye(len(at))])

    tolerance = {"rtol": 1e-5, "atol": 1e-7 * rates(y, theta).max()}
    np.testing.assert_allclose(module.drift(t, y, theta), rates(y, theta) @ jump, **tolerance)
    sigma = sum(np.outer(l, l) * rate for l, rate in zip(jump, rates(y, theta), strict=True))
    np.testing.assert_allclose(module.diffusion(t, y, theta), sigma, **tolerance)
    np.testing.assert_allclose(
        module.drift_jacobian(t, y, theta), differences(lambda v: rates(v, theta) @ jump, y), **tolerance
    )
    slopes = epispec.load("model.yaml").rate_slopes(t, 4 * y, theta)
    np.testing.assert_allclose(slopes / 4, differences(lambda v: rates(y, v), theta), **tolerance)
