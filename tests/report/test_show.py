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
