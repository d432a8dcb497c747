"""Odd inputs give a result or an EpispecError. `python -m fuzz` searches for more."""

import pytest
from support import SIR, faults, model, refused, write

import epispec

FORMATS = ("text", "latex", "json", "mermaid")


@pytest.mark.parametrize(
    "start",
    ['name: "\\UFFFFFFFF"', 'name: "\\U00110000"', 'name: "\\ud800"', 'name: "\\0"', f"%YAML 1.{'1' * 5000}\n---"],
    ids=["overflow", "past Unicode", "surrogate", "null", "version"],
)
def test_yaml_escapes_and_versions_out_of_range(start):
    (fault,) = faults(start + SIR)
    assert (fault.code, fault.place.line) == ("E100", 1)


def test_a_table_with_fewer_columns_than_strata():
    write("c.csv", "g\nx\n")
    (fault,) = faults(SIR + "strata: {g: [x]}\nconstants:\n  C[g, g, g]: {file: c.csv, column: g}")
    assert fault.code == "E142" and "too few columns" in fault.message


@pytest.mark.parametrize(
    "factor",
    [
        "(I - I - 8)^(1/3)",
        "sin((I - I + 9)^1e300)",
        "^".join(["(I - I + 9)"] * 4),
        "(N + 0.1) / (N * 1e308 * beta * 1e308 + 1)",
        "(N + 0.1) / (N * 1e308 * beta + 1)",
        " * ".join(["(1e15 * I)^64"] * 20),
        "sqrt(1 + I * " * 12 + "I" + ")" * 12,
    ],
    ids=["complex", "sine", "tower", "overflow", "large", "digits", "deep"],
)
def test_extreme_numbers_and_depths_compile_and_show(factor):
    loaded = model(SIR.replace("/ N", f"/ N * {factor}").replace("definitions: {R0: beta / gamma}", "infected: [I]"))
    assert all(epispec.show(loaded, format=format) for format in FORMATS)


@pytest.mark.parametrize(("link", "count"), [("{}", 600), ("sin({})", 150)])
def test_a_long_chain_of_definitions_is_not_written_out(link, count):
    chain = "".join(f"  d{n}: {link.format(f'd{n + 1}')}\n" for n in range(count))
    loaded = model(
        f"compartments: {{I: 1}}\ntransitions:\n  go: {{to: I, rate: d0}}\ndefinitions:\n{chain}  d{count}: I"
    )
    assert "too long to write out" in epispec.show(loaded)


def test_the_diffusion_of_a_very_wide_jump_is_not_written_out():
    ones = {f"X{n}": 1 for n in range(320)}
    loaded = model(f"compartments: {ones}\ntransitions:\n  go: {{change: {ones}, rate: 1}}")
    assert "too long to write out" in epispec.show(loaded)


def test_a_count_that_would_overflow():
    with refused("E406", "counts.csv:3", "1e+308"):
        epispec.read_data(model(SIR), write("counts.csv", "time,S,I,R\n0,990,10,0\n1,2,1e308,0\n"))


def test_the_note_on_unlisted_nodes_counts_them_all(caplog):
    edges = write("edges.csv", "source,target\n" + "".join(f"0,{node}\n" for node in range(1, 201)))
    epispec.read_data(model(SIR), write("people.csv", "id,I,R\n0,0,1\n"), network=edges)
    assert "200 nodes are not listed, and never move: 1, 2, 3 and 197 more" in caplog.text
