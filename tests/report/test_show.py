import json
import shutil
import subprocess
from pathlib import Path

import pytest
from support import SIR, cli, model

import epispec

AWKWARD = r"""
name: 'a_b & c% \input{/etc/passwd}'
description: "50% of $x^2$ in Larédo's <b>town</b> 城 #1 ~ \"quoted\""
strata: {age: [0-4, 75+]}
compartments: {"S_1[age]": 5, β_x: 1, Émile: 2}
parameters: {lambda: 1, a_b_c: 2, Gamma2: 3}
inputs: {u: {times: [0], values: [1]}}
transitions:
  end_it[a in age]:
    from: S_1[a]
    per_capita: "(min(u, abs(lambda))^2 * S_1 if t < 1 and not β_x >= 2 else floor(t) + mod(t, 2)) * exp(-t) / Gamma2"
  pair: {change: {β_x: -2, Émile: 1}, rate: a_b_c * β_x * (β_x - 1) * sin(t)^2 * sqrt(Émile)}
"""


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize("spec", ["sir", "seasonal_sirs", "age_seir", "sis_complete_graph", AWKWARD], ids=range(5))
def test_latex_compiles(spec):
    Path("model.tex").write_text(epispec.show(model(spec) if "\n" in spec else spec, format="latex"))
    ran = subprocess.run(
        ["pdflatex", "-halt-on-error", "-no-shell-escape", "model.tex"], capture_output=True, stdin=subprocess.DEVNULL
    )
    assert ran.returncode == 0, ran.stdout[-1500:]


def test_latex_keeps_text_as_text_and_strata_as_indices():
    latex = epispec.show(model(AWKWARD), format="latex")
    assert latex.isascii() and r"a\_b \& c\% \textbackslash{}input\{/etc/passwd\}" in latex
    stratified = cli("show", "age_seir", "--format", "latex").out
    assert r"\sum_{b \in" in stratified and r"C_{a,b}" in stratified


def test_mermaid():
    assert epispec.show(model(SIR), format="mermaid").splitlines() == [
        "flowchart LR",
        '  c0["S"]',
        '  c1["I"]',
        '  c2["R"]',
        '  c0 -->|"infection: I#42;S#42;beta/N"| c1',
        '  c1 -->|"removal: I#42;gamma"| c2',
    ]
    awkward = epispec.show(model(AWKWARD), format="mermaid")
    assert "<" not in awkward and 'out0((" "))' in awkward
    assert epispec.show("age_seir", format="mermaid").count("-->") == 4


REPORTED = SIR + (
    "infected: [I]\nobservations:\n"
    "  cases: {distribution: poisson, mean: incidence(infection), weekday: true, delay: {mean: 1 / gamma, stages: 3}}\n"
)
LATENT = AWKWARD + (
    'latent:\n  "x_é[a in age]": {drift: "v - x_é[a] * day_of_year", sd: lambda, start: v, start_sd: 0.5}\n  v: {}\n'
)


def test_a_delay_and_weekdays_add_only_their_note_and_parameters():
    plain, reported = (model(text.replace("R0", "ratio")) for text in (SIR + "infected: [I]", REPORTED))
    before, after = (json.loads(epispec.show(own, format="json")) for own in (plain, reported))
    assert {key for key in before | after if before[key] != after[key]} == {"model_hash", "parameters", "notes"}
    assert after["notes"][0].startswith("'cases' is delayed by 3 stages, with a mean delay of 1/gamma.")
    assert epispec.show(plain, format="mermaid") == epispec.show(reported, format="mermaid")


def test_latent_quantities_are_in_every_format():
    loaded = model(LATENT)
    text, latex, mermaid = (epispec.show(loaded, format=format) for format in ("text", "latex", "mermaid"))
    assert "dx_é[a] = (-day_of_year*x_é[a] + v) dt + lambda dB, from v(0) with sd 0.5\n  dv = 0, from 0\n" in text
    assert latex.isascii() and r"\,\mathrm{d}t + \lambda\,\mathrm{d}B, \quad \text{from }" in latex
    assert r"\text{(day of year)}" in latex and 'l1(["dv #61; 0, from 0"])' in mermaid


@pytest.mark.parametrize(
    ("factor", "more", "is_noted"),
    [("day_of_year", "", True), ("day_of_year", "time: {start: 2021-03-01}", False), ("2", "", False)],
)
def test_an_assumed_date_is_noted(factor, more, is_noted):
    assert ("1 January" in epispec.show(model(REPORTED.replace("beta *", f"{factor} * beta *") + more))) == is_noted


@pytest.mark.parametrize(("drift", "words"), [("I - W", "no simple limit"), ("I / N - W", "the limit is 0")])
def test_no_limit_is_claimed_where_a_latent_quantity_grows_with_n(drift, words):
    assert words in epispec.show(model(SIR.replace("* I /", "* W /") + f"latent: {{W: {{drift: {drift}}}}}"))
