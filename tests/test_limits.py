"""Past a limit, the command line refuses: with a code, without a traceback, and in bounded memory."""

import io
import json
import sys
import zipfile
from pathlib import Path

import pytest
from spec_shapes import each, spec, strata
from support import faults, python, workbook, write

from epispec.spec.reader import read_spec

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")

CAPPED = """
    import contextlib, io, json, resource
    resource.setrlimit(resource.RLIMIT_AS, (3 << 30, 3 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
    from epispec.cli import main

    ends = {}
    for name, arguments in json.loads(input()).items():
        with contextlib.redirect_stderr(io.StringIO()) as err:
            try:
                main(arguments)
            except SystemExit as ended:
                ends[name] = ended.code, err.getvalue()
    print(json.dumps(ends))
"""


def assert_refusals(cases):
    """Each case is the arguments, the status, the code and words of the message. One process runs them all."""
    ends = json.loads(python(CAPPED, input=json.dumps({name: case[0] for name, case in cases.items()})))
    for name, (_, status, code, words) in cases.items():
        assert ends[name][0] == status and code in ends[name][1] and words in ends[name][1], (name, ends[name])


def sparse(name, size):
    with open(name, "wb") as stream:
        stream.truncate(size)
    return name


def specs_past_a_limit():
    """By name: the text, the code and words of the message."""
    write("long.csv", "t,c\n" + each("@,1", 50_001))
    write("most.csv", "t,c\n" + each("@,?", 50_000))  # a bad first cell saves reading the rest
    write("cells.csv", "t,c\n" + "1,1\n" * 4_000_000)
    write("padded.csv", "t,c\n0,1\n" + ("#" * 99_999 + "\n") * 110)
    sparse("huge.csv", 20_000_001)
    terms = "+".join("I" * 2400)
    splitting = "".join(f"  split{n}: {{change: {{X{n}: -1, X{n + 1}: 1000000}}, rate: X{n}}}\n" for n in range(60))
    leaving = "  out@: {from: I, per_capita: 1}"

    def inputs(*files):
        return spec(more="inputs:\n" + "".join(f"  u{n}: {{file: {f}, column: c}}\n" for n, f in enumerate(files)))

    return {
        "values": (spec(more=f"x: &x {[1] * 1000}\ny: [{'*x, ' * 200}]"), "E102", "200,000 values"),
        "aliased text": (spec(more=f"x: &x {'1' * 500_000}x\ny: [{'*x, ' * 99_000}]"), "E102", "200,000 values"),
        "parts in all": (spec(more=f"definitions:\n  d: &d {terms}\n" + each("  d@: *d", 21)), "E102", "50,000 parts"),
        "chained comparisons": (spec("(0 < " * 38 + "I" + " < 2)" * 38), "E102", "5,000 parts"),
        "operations": (spec("sqrt(1 + I * " * 39 + "I" + ")" * 39), "E102", "40 levels"),
        "factors": (spec("*".join(f"(I + {n})" for n in range(800))), "E102", "100 factors"),
        "weights": (spec(compartments=each("  X@: 1", 61), transitions=splitting), "E102", "weight"),
        "entries": (spec(more="constants:\n" + each("  c@: 1", 2001)), "E102", "2,000 constants"),
        "events": (spec(more="events: [&e {at: 1, set: {I: 1}}" + ", *e" * 2000 + "]"), "E106", "too many"),
        "jump": (spec(transitions="  leap: {change: {I: 1000001}, rate: 1}\n"), "E131", "1,000,000"),
        "labels": (spec(more=strata(5001)), "E106", "too many"),
        "cells": (spec(compartments="  X[g, g]: 1\n  Y: 1\n", more=strata(71)), "E102", "5,000 compartments"),
        "indices": (spec(compartments=f"  X[{'g, ' * 30}g]: 1\n", more=strata(1)), "E102", "8 indices"),
        "nested sums": (
            spec(f"sum(I {each('for a@ in g', 30)})".replace("\n", " "), more=strata(1)),
            "E102",
            "8 indices",
        ),
        "sum of a number": (
            spec("sum(1 for a in g for b in g for c in g)", more=strata(999)),
            "E102",
            "2,000,000 terms",
        ),
        "implied sums": (spec("C + C + C", more=strata(999) + "constants:\n  C[g, g]: 1"), "E102", "2,000,000 terms"),
        "stages": (spec(more="stages: {I: 101}"), "E106", "101"),
        "staged cells": (spec(compartments="  X[g]: 1\n", more=strata(51) + "stages: {X: 100}"), "E102", "5,000 comp"),
        "staged transitions": (spec(transitions=each(leaving, 51), more="stages: {I: 100}"), "E102", "5,000 trans"),
        "staged rates": (
            spec(transitions=f"  out: {{from: I, rate: {terms}}}\n", more="stages: {I: 100}"),
            "E102",
            "50,000 parts",
        ),
        "staged events": (
            spec(more="stages: {I: 100}\nevents: [&e {at: 1, set: {I: 1}}" + ", *e" * 999 + "]"),
            "E102",
            "50,000 parts",
        ),
        "faults": (spec("+".join(f"x{n}" for n in range(2000))), "E102", "100 faults"),
        "faults of structure": (spec(more=each("key@: 1", 500)), "E102", "100 faults"),
        "points": (inputs("long.csv"), "E102", "50,000 points"),
        "points in all": (inputs(*["most.csv"] * 11), "E102", "500,000 points"),
        "table bytes": (inputs("huge.csv"), "E002", "20 MB"),
        "table bytes in all": (inputs("padded.csv", "./padded.csv"), "E102", "20 MB"),
        "table rows": (inputs("cells.csv"), "E102", "1,000,000 rows"),
    }


def test_specs_past_a_limit_are_refused():
    assert_refusals(
        {
            name: (["check", write(f"{name}.yaml", text)], 2, code, words)
            for name, (text, code, words) in specs_past_a_limit().items()
        }
    )


@pytest.mark.parametrize(
    ("most", "text"),
    [
        (1_000_000, lambda n: spec().ljust(n, "#")),
        (20, lambda n: spec(more=f"x: {'[' * (n - 1)}{']' * (n - 1)}")),
        (100, lambda n: spec("*".join("I" * n))),
        (8, lambda n: spec(compartments=f"  X[{', '.join('g' * n)}]: 1\n", more=strata(1))),
        (2_000, lambda n: spec(more="constants:\n" + each("  c@: 1", n))),
        (1_000_000, lambda n: spec(transitions=f"  leap: {{change: {{I: {n}}}, rate: 1}}\n")),
    ],
    ids=["bytes", "depth", "factors", "indices", "entries", "jump"],
)
def test_a_limit_is_the_last_size_that_is_allowed(most, text):
    at, past = ({fault.code for fault in faults(text(n))} & {"E002", "E102", "E131"} for n in (most, most + 1))
    assert not at and past


def test_a_total_that_every_cell_uses_counts_once():
    mixing = '  out[a in g]: {from: "X[a]", per_capita: X / N}\n'
    text = spec(compartments="  X[g]: 1\n", transitions=mixing, more=strata(1500))
    assert read_spec(text, "large.yaml", lambda name: (name, "")).transitions


def workbooks_past_a_limit():
    """Small files, all of them."""
    header = '<row><c t="str"><v>time</v></c><c t="str"><v>I</v></c><c r="XFD1"><v>1</v></c></row>'
    merged = '</sheetData><mergeCells><mergeCell ref="XFD2:XFD1048576"/></mergeCells><sheetData>'
    sheets = {
        "cells": ("<row>" + "<c/>" * 10_000_001 + "</row>", "E002", "10,000,000 cells"),
        "far cells": (header + '<row><c r="XFD1"><v>1</v></c></row>' * 1000, "E002", "10,000,000 cells"),
        "far titles": (header + "<row><c><v>1</v></c></row>" * 1000 + merged, "E002", "10,000,000 cells"),
        "depth": ("<a>" * 1000, "E003", "not a workbook"),
        "text": (f"<row><c><v>{'1' * 5_000_000}</v></c></row>", "E003", "not a workbook"),
    }
    plain = zipfile.ZipFile(io.BytesIO(workbook(a=[])))
    for name, (rows, _, _) in sheets.items():
        with zipfile.ZipFile(f"{name}.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
            for part in plain.namelist():
                sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>" if "sheet1" in part else None
                book.writestr(part, sheet or plain.read(part))
    return {f"{name}.xlsx": expected for name, (_, *expected) in sheets.items()}


def tables_and_runs_past_a_limit():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as book:
        book.writestr("sheet.xml", "")
        book.filelist[0].file_size = 300_000_001
    Path("packed.xlsx").write_bytes(packed.getvalue())
    write("columns.csv", "time,I" + "," * 100_000 + "\n1,1\n")
    write("wide.csv", "time,I" + "," * 50_000 + "\n" + "1,1\n" * 50_000)
    write("tapering.csv", "time,I" + "," * 400 + "\n" + ("1,1" + "," * 400 + "\n") * 200 + "1,1\n" * 2_000_000)
    write("busy.yaml", spec("1e12", transitions="  out: {from: I, per_capita: 1e10}\n"))
    write("switching.yaml", spec("1 if mod(t, 0.001) < 0.0005 else 0"))
    return {
        "bytes": (["data", "sir", sparse("huge.csv", 300_000_001)], 2, "E002", "300 MB"),
        "workbook": (["data", "sir", "packed.xlsx"], 2, "E002", "unpacks"),
        "columns": (["data", "sir", "columns.csv"], 2, "E002", "100,000"),
        **{name: (["data", "sir", name], 2, code, words) for name, (code, words) in workbooks_past_a_limit().items()},
        "short rows": (["data", "sir", "wide.csv"], 2, "E002", "10,000,000 cells"),
        "short rows further down": (["data", "sir", "tapering.csv"], 2, "E002", "10,000,000 cells"),
        "module": (["check", sparse("huge.py", 200_000_001)], 2, "E002", "200 MB"),
        "runs": (["simulate", "sir", "--until", "9", "--runs", "1000000000"], 2, "E203", ""),
        "steps": (["simulate", "sir", "--until", "9", "--method", "diffusion", "--dt", "1e-12"], 2, "E212", "--dt"),
        "events": (["simulate", "busy.yaml", "--until", "9", "--method", "ssa"], 3, "E304", "tau"),
        "switches": (["simulate", "switching.yaml", "--until", "1000"], 3, "E305", "200,000"),
    }


def test_tables_and_runs_past_a_limit_are_refused():
    assert_refusals(tables_and_runs_past_a_limit())
