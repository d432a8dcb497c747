"""R0: the list of the infected, slopes at zero, and the disease-free equilibrium."""

import json

import numpy as np
import pytest
from support import ROOT, cli, generated, model, outbreak, write

import epispec

CASES = ROOT / "tests" / "cases"


def spec(compartments, infected, *transitions, extra=""):
    """Each transition is 'from>to rate'."""
    lines = []
    for number, transition in enumerate(transitions):
        ends, rate = transition.split(" ", 1)
        named = "".join(f"{key}: {end}, " for key, end in zip(("from", "to"), ends.split(">"), strict=True) if end)
        lines.append(f'  t{number}: {{{named}rate: "{rate}"}}\n')
    head = f"compartments: {{{compartments}}}\nparameters: {{b: 0.5, g: 0.25}}\ninfected: [{infected}]\n{extra}\n"
    return head + "transitions:\n" + "".join(lines)


def shown(text):
    return json.loads(epispec.show(model(text), format="json"))


SIR, SEIR = "S: 990, I: 10, R: 0", "S: 990, E: 0, I: 10, R: 0"
INFECTION, REMOVAL = "S>I b*S*I/N", "I>R g*I"
LATENT = ("S>E b*S*I/N", "E>I E/3", REMOVAL)
DEATHS = ("S> S/100", "I> I/100", "R> R/100")
VECTOR = ("S>I b*S*W/N", "U>W U*I/N", REMOVAL, ">U 100", "U> U/10", "W> W/10")
TUBERCULOSIS = ("S>E b*S*I/N", "E>I E/1000", "E>I b*E*I/N/5", REMOVAL)


@pytest.mark.parametrize(
    ("text", "add", "remove"),
    [
        (spec(SEIR, "I", *LATENT, extra="stages: {E: 2}"), "E", ""),
        (spec(SEIR, "E", *LATENT), "I", ""),
        (spec(SEIR + ", P: 0", "E, I", "S>E b*S*I/N", "E>P E", "P>I P", REMOVAL), "P", ""),
        (spec(SIR + ", W: 0", "I", "S>I b*S*(I/N + W/(W + 1e6))", ">W 9*I", "W> W", REMOVAL), "W", ""),
        (spec(SIR + ", U: 1000, W: 0", "I", *VECTOR), "W", ""),
        (spec(SEIR, "I", *TUBERCULOSIS), "E", ""),
        (spec(SIR, "I", INFECTION, REMOVAL, "R>I R/100"), "R", ""),
        (spec(SIR, "S, I", INFECTION, REMOVAL), "", "S"),
        (spec(SIR, "S, I, R", INFECTION, "S>I S/1e4", REMOVAL, ">S (S+I+R)/100", *DEATHS), "", "S and R"),
        (spec(SIR, "I, R", INFECTION, REMOVAL), "", "R"),
        (spec(SIR, "I, R", INFECTION, REMOVAL, "R>S R/100"), "", "R"),
        (spec(SIR + ", V: 0", "I, V", INFECTION, REMOVAL, "S>V S/50", "V>I b*V*I/N/5"), "", "V"),
        (spec(SIR, "I", "S>I b*S*I/(S+I+R)", "S>I S/1e4", REMOVAL, "R>S R/9", ">S (S+I+R)/100", *DEATHS), "", ""),
        (spec(SIR + ", D: 0", "I", "S>I b*S*(I+2)/(N-D)", REMOVAL, "I>D I/50", ">I (S+I+R)/1e5"), "", ""),
        (spec(SIR, "I", "S>I b*S*(I+1)/N", REMOVAL, "R>I b*R*(I+1)/N/3"), "", ""),
        (spec(SIR + ", H: 3", "I, H", INFECTION, REMOVAL, "I>H I/9", "H>R H/40"), "", ""),
        (spec(SIR + ", U: 1000, W: 0", "I, W", *VECTOR, "S>I S/1e4", "R>S R/50"), "", ""),
        (spec(SEIR, "E, I", *TUBERCULOSIS), "", ""),
        (spec(SEIR + ", Q: 0", "E, I, Q", *LATENT, "E>Q E*I/N", "Q>R Q/14", extra="stages: {E: 2, I: 2}"), "", ""),
        (spec(SIR + ", Z: 50", "I", "S>I b*S*(I+Z)/N", REMOVAL), "", ""),
    ],
    ids=range(20),
)
def test_the_list_of_the_infected_is_checked_against_the_rates(text, add, remove, caplog):
    assert epispec.check(write("model.yaml", text)) == []
    starts = [f"{add} leads to infection"] * bool(add) + [f"{remove} "] * bool(remove)
    assert len(caplog.messages) == len(starts), caplog.messages
    assert all(map(str.startswith, caplog.messages, starts)), caplog.messages
    assert ("Add it" in caplog.text, "off that list" in caplog.text) == (bool(add), bool(remove))


def test_the_bundled_specs_give_no_warning(caplog):
    assert [epispec.check(name) for name in ("age_seir", "seir")] == [[], []] and not caplog.messages


def test_an_unlisted_compartment_is_named_wherever_r0_is():
    path, words = CASES / "r0_unlisted.yaml", "A leads to infection but is not under 'infected'"
    for format in ("text", "latex", "json", "mermaid"):
        ran = cli("show", path, "--format", format)
        assert ran.status == 0 and words in ran.err and (words in ran.out or format == "mermaid")
    ran = cli("check", path)
    assert ran.status == 0 and words in ran.err
    path = epispec.load(write("larger.yaml", path.read_text().replace("S: 999, E: 0, I: 1,", "S: 9000, E: 0, I: 99,")))
    data = outbreak(path, until=20, every=2, seed=2)
    plan = {"until": 10, "every": 1, "fix": ["g", "s"]}
    studied = epispec.study(path, **plan, runs=3, seed=2, intervals="wald", workers=1)
    for result in (epispec.fit(path, data, fix=["g", "s"], intervals="wald"), epispec.design(path, **plan), studied):
        assert any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "count",
    ["max(I, 0)", "max(0, I)", "min(20*g, I)", "abs(-I)", "(I if I > 0 else 0)", "(0 if I == 0 else I)", "I*(I > 0)"],
)
def test_r0_takes_the_slope_into_positive_counts(count):
    text = spec(SIR, "I", f"S>I b*S*{count}/N", REMOVAL)
    found = shown(text)
    assert (found["R0"], found["R0_formula"], found["notes"]) == (pytest.approx(2), "b/g", [])
    if count not in ("abs(-I)", "I*(I > 0)"):
        assert generated("model.yaml").drift_jacobian(0, [1, 0, 0], [0.5, 0.25])[1, 1] == pytest.approx(0.25)


def test_a_stored_module_with_another_slope_at_zero_gives_the_same_r0():
    text = epispec.compile(write("model.yaml", spec(SIR, "I", "S>I b*S*max(0, I)/N", REMOVAL)))
    assert "where(I < 0, 0, 1)" in text
    stored = write("stored.py", text.replace("where(I < 0, 0, 1)", "where(0 < I, 1, 0)"))
    assert json.loads(epispec.show(stored, format="json"))["R0"] == pytest.approx(2)


@pytest.mark.parametrize("rate", ["b*S*I^0.9/N", "b*S*I/N if I >= 1 else 0", "b*S/N if I > 0 else 0"])
def test_a_rate_with_no_slope_at_zero_is_named(rate):
    found = shown(spec(SIR, "I", f"S>I {rate}", REMOVAL))
    assert found["R0"] == (None if "^" in rate else 0)
    assert found["R0_formula"] is None and "'t0' is not in proportion" in found["notes"][0]


@pytest.mark.parametrize(
    ("name", "at_start", "at_equilibrium"),
    [
        ("r0_endemic", 0.0602 * 2.2 / (1 / 7 + 4e-5), 2.2 / (1 / 7 + 4e-5)),
        ("r0_vaccination", 0.6 / 0.21, 0.6 * (0.25 + 0.2 * 0.75) / 0.21),
    ],
)
def test_both_numbers_are_shown_and_named(name, at_start, at_equilibrium):
    path = CASES / f"{name}.yaml"
    found = json.loads(epispec.show(path, format="json"))
    assert [found["R0"], found["R0_equilibrium"]] == pytest.approx([at_start, at_equilibrium])
    assert f"{at_start:.6g}, at the initial counts\n  R0 = {at_equilibrium:.6g}, at the disease-free" in epispec.show(
        path
    )
    assert rf"{at_equilibrium:.6g} \quad \text{{at the disease-free" in epispec.show(path, format="latex")


@pytest.mark.parametrize(
    ("transitions", "expected"),
    [
        ((), 1),
        (("R>S R/1e7",), 2),
        (("R>S R/100", "S>I S/1000", "S>R S/100 if t < 5 else 0"), 1),
        ((">S (S+I+R)/100", *DEATHS), 0.5 / 0.26),
        ((">S 10", "S>D S/100", "R>D R/100"), 2),
        ((">S 10", "S>R 50 if S > 0 else 0", *DEATHS), 0),
        (("S>R 50 if S > 0 else 0",), 0),
        ((">S (S+I+R)*0.01001", *DEATHS), None),
        ((">S 1",), None),
        (DEATHS, None),
    ],
    ids=range(10),
)
def test_the_disease_free_equilibrium(transitions, expected):
    text = spec("S: 490, I: 10, R: 500, D: 0", "I", INFECTION, REMOVAL, *transitions)
    assert shown(text)["R0_equilibrium"] == (expected and pytest.approx(expected))
    assert ("No disease-free equilibrium" in epispec.show("model.yaml")) == (expected is None)
    assert ("at the initial counts" in epispec.show("model.yaml")) == (expected != 1)


def test_a_fit_gives_the_other_number_at_its_estimate():
    path = CASES / "r0_vaccination.yaml"
    fit = epispec.fit(path, outbreak(path, until=30, every=3), fix=["mu", "eps"], intervals="wald")
    beta, gamma, nu = (fit.estimates[name].value for name in ("beta", "gamma", "nu"))
    (warning,) = (own for own in fit.warnings if "disease-free equilibrium" in own)
    expected = beta * (0.01 + 0.2 * nu) / (0.01 + nu) / (gamma + 0.01)
    assert np.isclose(float(warning.split()[-1].rstrip(".")), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("factor", "latent", "formula", "value"),
    [
        ("exp(x)", "x: {sd: 1, start_sd: 2, drift: -I/N - x}", "b/g", 2),
        ("exp(x)", "x: {start: log(b) + z}, z: {start: g, start_sd: 1}", "b**2*exp(g)/g", np.exp(0.25)),
        ("max(x, 1)", "x: {start: 3, drift: R/N}", "3*b/g", 6),
    ],
)
def test_r0_has_latent_quantities_at_their_start(factor, latent, formula, value, caplog):
    extra = f"latent: {{{latent}}}\ndefinitions: {{contact: 'b * {factor}'}}"
    found = shown(spec(SIR, "I", "S>I contact*S*I/N", REMOVAL, extra=extra))
    assert (found["R0_formula"], found["R0"], found["R0_equilibrium"]) == (formula, *[pytest.approx(value)] * 2)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("infected", "defined", "words"),
    [
        ("I, C", "", "reservoir W, so R0 leaves that route out and there is no Rt. Make it a compartment"),
        ("I, C", "R0: 3", "reservoir W, so there is no Rt."),
        ("I, C", "Rt: S/N", "reservoir W, so R0 leaves that route out. "),
        ("I, C", "R0: 3, Rt: S/N", None),
        ("I", "", "C leads to infection but is not under 'infected'"),
    ],
)
def test_a_latent_reservoir_is_named(infected, defined, words, caplog):
    """The carriers stay long, as the immune do, and infect only through two latent quantities."""
    extra = f"latent: {{V: {{drift: C - V}}, W: {{drift: V - W}}}}\ndefinitions: {{{defined}}}"
    text = spec(SIR + ", C: 0", infected, "S>I b*S*(I+W)/N", "I>C g*I", "C>R C/500", extra=extra)
    assert epispec.check(write("model.yaml", text)) == []
    assert [words in message for message in caplog.messages] == [True] * bool(words), caplog.messages


@pytest.mark.parametrize(
    ("infected", "transitions", "at_equilibrium"),
    [("I", ("R>S R/100",), 2), ("I", DEATHS, None), ("I, R", ("R> R/3", "S> S/3", ">S N/3"), 2)],
)
def test_a_delay_changes_neither_r0_nor_its_warnings(infected, transitions, at_equilibrium):
    """The chain starts with events on their way, and outlasts a population that dies out."""
    text = spec("S: 490, I: 10, R: 500", infected, INFECTION, REMOVAL, *transitions)
    delayed = "mean: incidence(t0) + incidence(t2), delay: {mean: 5000, stages: 2, past_growth: 0.1}"
    before, after = shown(text), shown(text + f"observations: {{cases: {{distribution: poisson, {delayed}}}}}")
    assert (after["R0"], after["R0_formula"], after["notes"][1:]) == (
        before["R0"],
        before["R0_formula"],
        before["notes"],
    )
    assert after["R0_equilibrium"] == (at_equilibrium and pytest.approx(at_equilibrium))
