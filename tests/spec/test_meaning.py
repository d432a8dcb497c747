"""A stored spec means the same model after any change of layout, and after no change that moves a number."""

import copy
import json
import random
from types import SimpleNamespace

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from support import SIR, model, write

import epispec
from epispec.model.meaning import difference, stored_spec
from epispec.model.series_inputs import models_by
from epispec.spec.parts import first_difference
from epispec.spec.reader import read_spec

TABLES = {"contacts.csv": ",young,old\nyoung,2,3\nold,1,0.5\n", "u.csv": "time,u\n0,1\n5,0.5\n"}
FULL = """
time: {unit: day, start: 2024-01-01}
strata: {age: [young, old]}
constants:
  C[age, age]: {file: contacts.csv}
  size[age]: {young: 1000000, old: 3000}
  lag: 2
compartments:
  S[a in age]: size[a] - I[a]
  I[age]: [5, 20]
  R: 3
stages: {I: 2}
parameters:
  beta: {value: 0.2, bounds: [0, 9], prior: "normal(1, 2)", description: contact}
  gamma[age]: [0.25, 0.4]
  rho: {value: 0.5, per_series: true}
latent:
  x: {sd: 0.1, drift: -x * 2}
inputs:
  u: {file: u.csv, column: u}
  v[age]: {times: [0, 4], values: [[1, 2], [3, 4]], interpolation: linear}
noise:
  gamma[a in age]: 0.01 * size[a]
  beta: 0.02
definitions:
  force[a in age]: u * v[a] * sum(C[a, b] * I[b] / size[b] for b in age)
  share: I / N
infected: [I]
outputs: [share]
settings: [lag]
events:
  - {at: 3, set: {R: R + 1, "S[old]": 7, "S[young]": 8}}
  - {at: 3, from: S, to: R, fraction: 0.1, every: 7}
transitions:
  infection[a in age]: {from: "S[a]", to: "I[a]", per_capita: "beta * exp(x) * force[a]"}
  removal[a in age]: {from: "I[a]", to: R, per_capita: "gamma[a]"}
  pair: {change: {R: -2, "S[old]": 1}, rate: R * (R - 1)}
observations:
  cases: {distribution: poisson, mean: rho * incidence(infection), delay: {mean: 4, sd: lag}, weekday: true}
  gone: {distribution: normal, mean: cumulative(removal), sd: 3, outliers: 0.01}
"""


def parsed(text):
    return read_spec(text, "spec.yaml", lambda name: (name, TABLES[name]))


def shuffled(value, chance):
    if isinstance(value, dict):
        return {key: shuffled(value[key], chance) for key in chance.sample(list(value), len(value))}
    return [shuffled(item, chance) for item in value] if isinstance(value, list) else value


@settings(max_examples=10)
@given(st.integers(), st.sampled_from([True, False, None]), st.sampled_from([None, '"', "'"]), st.integers(2, 6))
def test_no_layout_counts(seed, flow, quotes, indent):
    data = shuffled(yaml.load(FULL, yaml.BaseLoader), random.Random(seed))
    text = yaml.dump(data, default_flow_style=flow, default_style=quotes, indent=indent, sort_keys=False)
    assert first_difference(parsed(FULL), parsed(f"# a comment\n\n{text}")) is None


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("1000000", "1e6"),
        ("time:", "name: other\ndescription: new\ntime:"),
        ('value: 0.2, bounds: [0, 9], prior: "normal(1, 2)", description: contact', "value: 3, bounds: [0, 9]"),
        ("[0.25, 0.4]", "1"),
        ("beta * exp(x) * force[a]", "(beta*(exp((x))))  *force[ a ]"),
        ("-x * 2", "-(x * 2)"),
        ("b] * I[b] / size[b] for b in", "c] * I[c] / size[c] for c in"),
        ("gamma[a in age]: 0.01 * size[a]", "gamma[ age ]: 0.01 * size[age]"),
        ("[[1, 2], [3, 4]]", "{old: [3, 4], young: [&one 1, 2]}"),
    ],
)
def test_these_edits_do_not_count(old, new):
    assert old in FULL and first_difference(parsed(FULL), parsed(FULL.replace(old, new))) is None


@pytest.mark.parametrize(
    ("old", "new", "phrase"),
    [
        ("unit: day", "unit: week", "the unit of time"),
        ("2024-01-01", "2024-01-02", "the start"),
        ("[young, old]", "[old, young]", "the labels of age"),
        ("3000", "3001", "the constant size"),
        ("[5, 20]", "[5, 21]", "the initial value of I"),
        ("R: 3", "R: 4", "the initial value of R"),
        ("{I: 2}", "{I: 3}", "the compartment I"),
        ("[0, 9]", "[0, 8]", "the parameter beta"),
        ("per_series: true", "per_series: false", "the parameter rho"),
        ("-x * 2", "x * 2", "the latent quantity x"),
        ("sd: 0.1", "sd: 0.1, start_sd: 1", "the latent quantity x"),
        ("linear", "step", "the input v"),
        ("[3, 4]]", "[3, 5]]", "the input v"),
        ("gamma[a in age]: 0.01 * size[a]", "gamma[old]: 0.01 * size[old]", "the noise on gamma"),
        ("C[a, b]", "C[b, a]", "the definition of force"),
        ("infected: [I]", "infected: [I, R]", "the list 'infected'"),
        ("settings: [lag]", "", "the list 'settings'"),
        ("lag: 2", "lag: 2\npopulation: 5", "the population"),
        ("every: 7", "every: 6", "event 2"),
        ('"S[old]": 7', '"S[old]": 8', "event 1"),
        ("R * (R - 1)", "R * R - 1", "the rate of pair"),
        ("R: -2", "R: -1", "the transition pair"),
        ('"gamma[a]"}', '"gamma[a]", any_stage: true}', "the transition removal"),
        ("incidence(infection)", "cumulative(infection)", "the observation cases"),
        ("cumulative(removal)", "cumulative(pair)", "the observation gone"),
        ("outliers: 0.01", "outliers: 0.02", "the observation gone"),
    ],
)
def test_these_edits_count(old, new, phrase):
    assert old in FULL and first_difference(parsed(FULL), parsed(FULL.replace(old, new))) == phrase


def test_order_counts_where_the_later_one_wins():
    first, second = "{at: 1, set: {I: 1}}", "{at: 1, set: {I: 2}}"
    specs = (parsed(f"{SIR}events: [{a}, {b}]") for a, b in ((first, second), (second, first)))
    assert first_difference(*specs) == "event 1"
    sets = ('S: 1, "S[old]": 7', '"S[old]": 7, S: 1')
    assert first_difference(*(parsed(FULL.replace('"S[old]": 7, "S[young]": 8', own)) for own in sets)) == "event 1"


def test_a_starting_value_counts_where_it_picks_the_stages_of_a_delay():
    text = FULL.replace("mean: 4, sd: lag", "mean: 8 * rho, sd: lag")
    assert first_difference(parsed(text), parsed(text.replace("value: 0.5", "value: 0.51"))) is None
    assert first_difference(parsed(text), parsed(text.replace("value: 0.5", "value: 0.9"))) is not None


@settings(max_examples=25)
@given(st.lists(st.sampled_from("+-*/"), min_size=3, max_size=3), st.integers(0, 2), st.integers(1, 3), st.booleans())
def test_brackets_count_exactly_where_python_gives_another_number(signs, first, length, is_negated):
    names, last = ["-" * is_negated + "S", "I", "R", "beta"], min(first + length, 3)

    def joined(terms):
        return terms[0] + "".join(f" {sign} {term}" for sign, term in zip(signs, terms[1:], strict=True))

    plain = joined(names)
    bracketed = joined(["(" * (at == first) + name + ")" * (at == last) for at, name in enumerate(names)])
    numbers = [eval(text, {"S": 2.3, "I": 3.7, "R": 5.9, "beta": 7.1}) for text in (plain, bracketed)]
    found = first_difference(*(parsed(SIR.replace("beta / gamma", text)) for text in (plain, bracketed)))
    assert (found is None) == (numbers[0] == pytest.approx(numbers[1], rel=1e-12))


DRIVEN = SIR.replace("beta * S", "u * beta * S") + "inputs: {u: {file: u.csv, column: u}}\n"
TOWNS = "town,time,u\nA,0,1\nA,5,2\nB,0,3\nB,4,4\n"


def driven(table, text=DRIVEN):
    write("u.csv", table)
    return model(text)


def test_a_stored_spec_is_json_and_outlives_line_ends_and_a_renamed_table():
    stored = json.loads(json.dumps(stored_spec(driven(TOWNS))))
    write("other.csv", TOWNS.replace(",", ";").replace("A;0", '"A";0') + "# a note\n")
    with open("edited.yaml", "w", encoding="utf-8-sig", newline="\r\n") as file:
        file.write("# new\n" + DRIVEN.replace("u.csv", "other.csv"))
    assert difference(epispec.load("edited.yaml"), stored) is None
    assert difference(driven(TOWNS, DRIVEN.replace("u * beta", "beta")), stored) == "the rate of infection"
    assert difference(model(SIR), stored) == "the table u.csv"


def with_table(loaded, table):
    """What `difference` reads of a model, without the time that compiling takes."""
    return SimpleNamespace(spec_text=loaded.spec_text, name=loaded.name, tables={"u.csv": table})


@pytest.mark.parametrize(
    ("table", "is_same"),
    [
        (TOWNS.replace("B,0", "A,6,9\nB,0") + "B,4.5,1\n", True),
        (TOWNS.replace("A,0", "C,0,1\nA,0"), True),
        (TOWNS + "A,4.5,2\n", False),
        (TOWNS + "B,-1,3\n", False),
        (TOWNS.replace("A,5,2", "A,6,2"), False),
        (TOWNS.replace("B,4,4", "B,4,5") + "B,9,1\n", False),
        (TOWNS.replace("B", "C"), False),
        ("town,time,u\nA,0,1\nA,5,2\n", False),
    ],
)
def test_a_table_may_gain_later_rows_and_new_series_only(table, is_same):
    loaded = driven(TOWNS)
    assert difference(with_table(loaded, table), stored_spec(loaded)) == (None if is_same else "the table u.csv")


def test_rows_may_be_added_to_series_whose_times_do_not_meet():
    table = "town,time,u\nA,0,1\nA,1,2\nB,5,3\n"
    loaded = driven(table)
    stored = stored_spec(models_by(loaded, "town")("A"))
    assert difference(with_table(loaded, table + "A,2,7\n"), stored) is None
    for own in (stored, stored_spec(loaded)):
        assert difference(with_table(loaded, table.replace("A,1", "B,1")), own) == "the table u.csv"


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=4,
)
PATHS = [(), ("text",), ("tables",), ("tables", "u.csv"), ("inputs",), ("inputs", 0), ("inputs", 0, "column")]
PATHS += [("inputs", 0, "ends"), ("inputs", 0, "ends", "A"), ("inputs", 0, "ends", "A", 0)]


def test_a_damaged_record_gives_an_expected_error_or_a_difference():
    loaded = driven(TOWNS)
    sound, grown = stored_spec(loaded), with_table(loaded, TOWNS + "A,9,9\n")

    @given(st.sampled_from(PATHS), JSON)
    def check(path, value):
        holder = {"stored": copy.deepcopy(sound)}
        *outer, last = "stored", *path
        part = holder
        for key in outer:
            part = part[key]
        part[last] = value
        try:
            found = difference(grown, holder["stored"])
        except (ValueError, TypeError, LookupError):
            return
        assert found == "the table u.csv" or (found is None and len(path) == 5 and 5 <= value < 9)

    check()
