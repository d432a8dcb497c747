import json

import jsonschema
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT, SIR, faults, model

import epispec
from epispec.spec.reader import read_spec
from epispec.spec.structure import SCHEMA_FILE


@pytest.mark.parametrize(
    ("old", "new", "code", "line", "words"),
    [
        ("gamma: 0.25", "gamma: 0.25, beta: 1", "E101", 2, "twice"),
        ("parameters:", "paramters:", "E104", 2, "Did you mean 'parameters'?"),
        ("transitions:", "transition:", "E104", 4, "Did you mean 'transitions'?"),
        ("per_capita", "per_capta", "E104", 6, "Did you mean 'per_capita'?"),
        ("per_capita: gamma", "per_capita: gama", "E122", 6, "Did you mean 'gamma'?"),
        ("to: R", "to: r", "E122", 6, "Did you mean 'R'?"),
        ("R0: beta / gamma", "a: 2 * b, b: c, c: a", "E124", 3, "a -> b -> c -> a"),
        ("R0: beta / gamma", "a: a", "E124", 3, "a -> a"),
        ("S: 990", "S: N - 10", "E124", 1, "population"),
        ("per_capita: gamma", "per_capita: max(gamma, 1)", "E103", 6, "quote"),
        ("from: I", "from: I[a]", "E103", 6, "block style"),
        ("per_capita: gamma", "rate: gamma", "E132", 6, "per_capita"),
        ("per_capita: gamma", "rate: gamma * (I + 1)", "E132", 6, "per_capita"),
        ("per_capita: gamma", "rate: gamma * I, per_capita: gamma", "E130", 6, "exactly one"),
        ("from: I, to: R", "to: R", "E130", 6, "needs 'from'"),
        ("from: I, to: R", "from: I, to: I", "E131", 6, "changes nothing"),
        ("from: I, to: R, per_capita", "change: {I: -0.5}, rate", "E106", 6, "whole number"),
        ("R0:", "S:", "E121", 3, "already a compartment"),
        ("R0:", "t:", "E120", 3, "time"),
        ("R0:", "R-0:", "E120", 3, "cannot be a name"),
        ("removal:", "run:", "E120", 6, "column"),
        ("gamma: 0.25", "gamma: -1", "E125", 2, "bounds"),
        ("gamma: 0.25", "gamma: {value: 1, bounds: [2, 1]}", "E125", 2, "no room"),
        ("gamma: 0.25", "gamma: {bounds: [0, 1]}", "E105", 2, "'value'"),
        ("gamma: 0.25", "gamma: beta / 2", "E112", 2, "definitions"),
        ("gamma: 0.25", "gamma: ", "E106", 2, "empty"),
        ("R: 0", "R: -1", "E127", 1, "zero or more"),
        ("R: 0", "R: t", "E126", 1, "changes"),
        ("compartments:", "epispec: 2\ncompartments:", "E107", 1, "format '2'"),
        ("  removal", "\tremoval", "E100", 6, "tabs"),
        ("0.25", "!!python/object/apply:os.getcwd []", "E100", 2, "tags"),
    ],
)
def test_a_fault_has_a_code_a_place_and_a_hint(old, new, code, line, words):
    text = SIR.replace(old, new)
    (fault,) = faults(text)
    assert (fault.code, fault.place.line) == (code, line)
    assert words in str(fault)
    assert fault.place.column > 0 and fault.hint
    assert fault.place.source == text.split("\n")[line]


def test_every_fault_is_reported_at_once():
    text = SIR.replace("beta * S * I", "beat * S * J").replace("per_capita", "rate").replace("0.25", "0.25, beta: 1")
    assert [(f.code, f.place.line) for f in faults(text)] == [("E101", 2), ("E122", 5), ("E122", 5), ("E132", 6)]


def test_a_place_inside_a_formula_of_several_lines():
    (fault,) = faults(SIR + "  birth:\n    to: S\n    rate: >\n      beta *\n      (1 + wrong)\n")
    assert (fault.place.line, fault.place.column) == (11, 12)


def test_scalars_are_read_as_typed():
    loaded = model("""
        name: 01001
        compartments: {NO: 1_000, on: 1.0e6, y: 010}
        parameters: {k: 1e-6}
        transitions:
          off: {from: NO, to: on, per_capita: k}
    """)
    assert (loaded.name, loaded.compartments) == ("01001", ("NO", "on", "y"))
    assert epispec.simulate(loaded, until=0).counts.tolist() == [[[1000, 1_000_000, 10]]]
    assert loaded.theta.tolist() == [1e-6]


def test_an_alias_works_and_nested_ones_cannot_pass_the_limits():
    assert faults(SIR.replace("0.5, gamma: 0.25", "&rate 0.5, gamma: *rate")) == []
    bomb = "a0: &a0 [1, 1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 60))
    tower = "a0: &a0 [1]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 400))
    for text, words in ((bomb, "200,000 values"), (tower, "20 levels")):
        (fault,) = faults(text)
        assert fault.code == "E102" and words in fault.message


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("", "E100"),
        ("time,S,I\n0,1,2\n", "E100"),
        ("a: " + "[" * 100_000, "E102"),
        ("#" * 1_000_001, "E002"),
        ("a: \0", "E003"),
        ("a: \x07", "E100"),
        (SIR + "---\n" + SIR, "E100"),
    ],
    ids=range(7),
)
def test_what_is_no_spec_is_refused(text, code):
    assert [fault.code for fault in faults(text)] == [code]


@pytest.mark.parametrize("name", epispec.examples())
def test_bundled_specs_are_sound_and_match_the_schema_as_an_editor_reads_them(name):
    document = yaml.safe_load((ROOT / "specs" / f"{name}.yaml").read_text(encoding="utf-8"))
    jsonschema.validate(json.loads(json.dumps(document, default=str)), json.loads(SCHEMA_FILE.read_text()))
    assert epispec.check(name) == []


@given(st.integers(0, len(SIR)), st.integers(0, 12), st.text("{}[]:,-*&# \n'\"aS1", max_size=4))
def test_a_damaged_spec_is_read_or_refused(at, cut, inserted):
    try:
        assert read_spec(SIR[:at] + inserted + SIR[at + cut :], "model.yaml", lambda path: (path, "")).transitions
    except epispec.InputError as error:
        assert all(fault.place.line > 0 for fault in error.faults)
