"""What a module spells out, in code or in docstrings, is what its kernels compute."""

import inspect
import itertools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIR, generated, write

import epispec

FUNCTIONS = ("drift", "diffusion", "drift_jacobian")


def by_kernels(module, t, y, theta):
    """The compartments' rows of b, Sigma and grad b, from the rates in counts and their derivatives."""
    p, size, count = module._values(theta), len(y), len(module.COMPARTMENTS)
    work, rates = np.zeros(module._ABOUT["work"]), np.zeros(len(module.TRANSITIONS))
    slopes, scale = np.zeros((len(rates), size)), p[module._ABOUT["scale_at"]]
    units = np.where(np.arange(size) < count, scale, 1)  # latent quantities are no densities
    with np.errstate(all="ignore"):
        module._rate_tangents(
            np.float64(t), units * y, p, work, rates, 1, np.diag(units / scale), np.zeros((len(work), size)), slopes
        )
    jumps = module.JUMPS.T
    return jumps @ rates / scale, jumps * rates @ jumps.T / scale, jumps @ slopes


def assert_agrees_with_the_kernels(module, t=13.0):
    """Also where compartments are empty, as they are at the disease-free state."""
    random, size = np.random.default_rng(0), len(module.COMPARTMENTS) + len(getattr(module, "LATENT", ()))
    theta = module._GIVEN[: len(module.PARAMETERS)] * 1.1
    for filled in itertools.islice(itertools.product([1, 0], repeat=size), 32):
        y = random.uniform(0.05, 0.4, size) * filled
        for name, expected in zip(FUNCTIONS, by_kernels(module, t, y, theta), strict=True):
            found = getattr(module, name)(t, y, theta)[tuple(map(slice, expected.shape))]
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def is_spelled_out(text, name):
    return "JUMPS" not in re.search(rf"(?s)def {name}\(.*?\n\n\n", text)[0]


def test_a_short_model_has_its_entries_as_code():
    text = epispec.compile("sir")
    for line in ("b[1] = beta*i*s - gamma*i", "Sigma[0, 1] = -beta*i*s", "grad_b[1, 1] = beta*s - gamma"):
        assert line in text
    assert list(inspect.signature(generated("sir").drift).parameters) == ["t", "y", "theta"]


@pytest.mark.parametrize("name", epispec.examples())
def test_each_bundled_model_agrees_with_its_kernels(name):
    is_short = name not in ("age_seir", "respiratory")
    assert all(is_spelled_out(epispec.compile(name), function) == is_short for function in FUNCTIONS)
    assert_agrees_with_the_kernels(generated(name))


@pytest.mark.parametrize(
    ("spec", "spelled"),
    [
        (SIR.replace("per_capita: gamma", "per_capita: 1/4") + "stages: {I: 3}", True),
        (SIR.replace("/ N", "* u / N") + "inputs: {u: {times: [0, 20], values: [1, 2], interpolation: linear}}", True),
        (SIR.replace("beta", "theta").replace("gamma", "b").replace("0.25}", "0.25, y: 1, COMPARTMENTS: 2}"), True),
        (SIR.replace("0.25}", "0.25, s: 2, y_S: 3}").replace("* I /", "* I * s * y_S /"), True),
        ("compartments: {X: 5}\ntransitions:\n  go: {to: X, rate: 2}", True),
        (SIR.replace("{R0: beta / gamma}", "{root: sqrt(I)}").replace("* I /", "* (I + root) /"), False),
        (SIR.replace("beta *", "(" + " + ".join(f"beta * sin({k} * t)^2" for k in range(1, 15)) + ") *"), False),
    ],
    ids=["stages", "input", "our own names", "the densities' names", "no parameter", "singular definition", "long"],
)
def test_awkward_models_agree_with_their_kernels(spec, spelled):
    assert is_spelled_out(epispec.compile(write("model.yaml", spec)), "drift") == spelled
    assert_agrees_with_the_kernels(generated("model.yaml"))


def terms():
    leaves = st.sampled_from(["S", "I", "R", "N", "beta", "gamma", "2", "0.3", "wave", "alive"])
    forms = [
        "({} + {})",
        "{} * {}",
        "{} / (1 + {})",
        "min({}, {})",
        "exp(-{} / N) * {}",
        "({} if t > 9 else {})",
        "sqrt({}) * {}",
    ]
    return st.recursive(leaves, lambda inner: st.builds(str.format, st.sampled_from(forms), inner, inner), max_leaves=5)


@settings(max_examples=40)
@given(terms())
def test_any_short_rate_agrees_with_its_kernels(term):
    spec = SIR.replace("rate: beta * S * I / N", f'rate: "S * {term}"')
    spec = spec.replace("{R0: beta / gamma}", "{wave: 2 + sin(t), alive: S + I + 1}")
    module = generated(write("model.yaml", spec))
    y, theta = np.array([0.61, 0.13, 0.26]), [0.4, 0.7]
    for name, expected in zip(FUNCTIONS, by_kernels(module, 13.0, y, theta), strict=True):
        np.testing.assert_allclose(
            getattr(module, name)(13, y, theta), expected, rtol=1e-9, atol=1e-9 * np.abs(expected).max()
        )


STRATIFIED = """
strata: {age: [young, old], town: [north, mid, south]}
constants: {"C[age, age]": [[3, 1], [2, 5]], "near[town, town]": [[1, 0.2, 0], [0.3, 1, 0.1], [0, 0.4, 1]]}
compartments: {"S[age, town]": 100, "I[age, town]": 5}
parameters: {beta: 0.5}
definitions:
  "size[w in town]": sum(S[c, w] + I[c, w] for c in age)
transitions:
  "infection[a in age, v in town]":
    from: S[a, v]
    to: I[a, v]
    per_capita: beta * sum(near[v, w] * sum(C[a, b] * I[b, w] for b in age) / size[w] for w in town) + I[old, v] / N
  "recovery[a in age, v in town]": {from: "I[a, v]", to: "S[a, v]", rate: "I[a, v]^2 / N"}
"""


def test_the_indexed_formulas_in_docstrings_give_the_functions_values():
    module = generated(write("model.yaml", STRATIFIED))
    strata = {"age": ["young", "old"], "town": ["north", "mid", "south"]}
    cells = list(itertools.product(*strata.values()))
    y = np.random.default_rng(0).uniform(0.01, 0.1, 12)
    names = {
        **strata,
        "s": dict(zip(cells, y[:6], strict=True)),
        "i": dict(zip(cells, y[6:], strict=True)),
        "C": dict(zip(itertools.product(strata["age"], repeat=2), [3, 1, 2, 5], strict=True)),
        "near": dict(
            zip(itertools.product(strata["town"], repeat=2), [1, 0.2, 0, 0.3, 1, 0.1, 0, 0.4, 1], strict=True)
        ),
        "old": "old",
        "beta": 0.7,
        "N": 630,
        "kronecker": lambda one, other: float(one == other),
    }

    def value(function, left, own, other=("", "")):
        formulas = dict(line.strip().split(" = ", 1) for line in function.__doc__.splitlines()[2:-1])
        return eval(formulas.get(left, "0"), names | dict(zip("avjk", (*own, *other), strict=True)))

    states = list(itertools.product("SI", cells))
    drift = [value(module.drift, f"b({x}[a,v])", own) for x, own in states]
    diffusion = [
        [(own == other) * value(module.diffusion, f"Sigma({x}[a,v], {z}[a,v])", own) for z, other in states]
        for x, own in states
    ]
    jacobian = [
        [value(module.drift_jacobian, f"d b({x}[a,v]) / d {z.lower()}[j,k]", own, other) for z, other in states]
        for x, own in states
    ]
    for name, shown in zip(FUNCTIONS, (drift, diffusion, jacobian), strict=True):
        np.testing.assert_allclose(shown, getattr(module, name)(0, y, [0.7]), rtol=1e-10, atol=1e-14)


def test_transitions_across_strata_are_given_by_their_jumps():
    module = generated(
        write("model.yaml", STRATIFIED + '  "ageing[v in town]": {from: "S[young, v]", to: "S[old, v]", per_capita: 2}')
    )
    assert "l(ageing[v]): S[young,v] -1, S[old,v] +1" in module.drift.__doc__
    assert "beta(ageing[v]) = 2*s[young,v]" in module.density_rates.__doc__
    assert "d beta(ageing[v]) / d s[j,k] = 2*kronecker(j, young)*kronecker(k, v)" in module.drift_jacobian.__doc__
