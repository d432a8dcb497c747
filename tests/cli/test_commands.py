import json
import os
from pathlib import Path

import pytest
from support import SIR, cli, cli_json, python, write

import epispec
from epispec.support.files import replacing


def test_a_new_model_needs_no_python():
    assert cli("new", "mine", "--example", "seir").out == "wrote mine.yaml\n"
    Path("mine.yaml").write_text(Path("mine.yaml").read_text() + "  relapse: {from: R, to: I, per_capita: 0.01}\n")
    assert cli("check", "mine.yaml").status == 0
    assert cli("simulate", "mine.yaml", "--until", 60, "--seed", 1, "-o", "data.csv").status == 0
    assert Path("data.csv").read_text().startswith("run,time,S,E,I,R\n0,0.0,9980,0,20,0\n")
    r0 = cli_json("fit", "mine.yaml", "data.csv")["estimates"]["R0"]
    assert abs(r0["value"] - 2.4) < 4 * r0["se"]


def test_the_version_and_the_examples():
    assert cli("--version").out == f"epispec {epispec.__version__}\n"
    assert {"sir", "sis", "sirs", "seir", "modified_sir", "seasonal_sirs", "eyam"} <= set(cli_json("examples"))


def test_help_loads_nothing_heavy():
    script = """
        import contextlib, sys
        from epispec.cli import main
        with contextlib.suppress(SystemExit):
            main(["--help"])
        print(sorted({"numpy", "numba", "scipy", "sympy", "pandas", "yaml", "matplotlib"} & set(sys.modules)))
    """
    assert python(script).endswith("[]")


def test_check_shows_the_place_the_line_and_a_hint():
    ran = cli("check", write("model.yaml", SIR.replace("per_capita: gamma", "per_capita: gama")))
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.splitlines() == [
        "model.yaml:6:41: error E122: 'gama' is not declared",
        "  6 |   removal: {from: I, to: R, per_capita: gama}",
        "    | " + " " * 40 + "^",
        "  hint: Did you mean 'gamma'?",
    ]
    assert json.loads(cli("check", "model.yaml", "--json").out)["faults"][0]["column"] == 41


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("show sirr", "Did you mean 'sir"),
        ("show missing.yaml", "no such file"),
        ("fit eyam missing.csv", "no such file"),
        ("fit eyam eyam.csv --method contrats", "Did you mean 'contrast'?"),
        ("fit eyam eyam.csv --level 95", "below 1"),
        ("fit eyam eyam.csv --set beta", "name=value"),
        ("fit eyam eyam.csv --set beta=nan", "finite"),
        ("fit eyam eyam.csv --fix gamma=99", "bounds"),
        ("simulate sir", "--until"),
        ("simulate sir --until -1", "before the start"),
        ("simulate sir --until 5 --every 0", "above 0"),
        ("simulate sir --until 5 --runs 0", "1 or more"),
        ("simulate sir --until 5 --seed -1", "0 or more"),
        ("simulate sir --until 5 --set S=1", "initial count"),
        ("simulate sir --until 5 --set N=5", "S starts at -5"),
        ("simulate sir --until 5 -o nowhere/out.csv", "folder"),
        ("simulate sir --until 5 --plot out.bmp", ".png"),
    ],
)
def test_bad_input_exits_with_2_and_a_remedy(arguments, words):
    ran = cli(*arguments.split())
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err and "hint:" in ran.err


def test_nothing_is_lost():
    write("model.yaml", SIR)
    assert cli("new", "model").status == 2
    assert cli("simulate", "model.yaml", "--until", 1, "-o", "model.yaml").status == 2
    with pytest.raises(KeyboardInterrupt), replacing("model.yaml") as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert os.listdir() == ["model.yaml"] and Path("model.yaml").read_text() == SIR.lstrip()


def test_setting_n_without_the_counts_following_is_pointed_out():
    assert "still add up to 1000" in cli("show", write("model.yaml", SIR), "--set", "N=5000").err
    assert cli("show", "sir", "--set", "N=5000").err == ""
