"""What is redirected does not depend on the locale, and a terminal keeps its own encoding."""

import contextlib
import io
import json
import os
import sys
from pathlib import Path

import pytest
from support import python, write

from epispec.cli import main

SPEC = """
description: Grippe à Łódź, 流感
compartments: {Sü: 90, Ił: 10}
parameters: {β: 0.5, γ: 0.25}
transitions:
  感染: {from: Sü, to: Ił, rate: β * Sü * Ił / N}
  removal: {from: Ił, per_capita: γ}
"""
COMMANDS = [
    "compile model.yaml",
    "export model.yaml",
    "import model.xml",
    "show model.yaml",
    "show model.yaml --format latex",
    "show model.yaml --format mermaid",
    "show model.yaml --json",
    "simulate model.yaml --until 2 --seed 1 --incidence",
    "data model.yaml counts.csv",
    "loglik model.yaml counts.csv --method contrast",
    "fit model.yaml counts.csv --method contrast --intervals wald",
]


class Terminal(io.BytesIO):
    def isatty(self):
        return True


def shown(command, device=io.BytesIO, encoding="cp1252"):
    """The bytes of standard output and standard error, which start as they do on Windows."""
    out, err = (io.TextIOWrapper(device(), encoding=encoding, newline="\r\n", write_through=True) for _ in range(2))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit):
        main(command.split())
    return out.buffer.getvalue(), err.buffer.getvalue()


@pytest.fixture(autouse=True)
def _files(_empty_folder):
    write("model.yaml", SPEC)
    write("counts.csv", "time,Sü,Ił\n0,90,10\n1,85,13\n2,80,15\n3,73,18\n")


@pytest.mark.parametrize("command", COMMANDS)
def test_redirected_output_is_the_bytes_of_a_file(command):
    if "import" in command:
        shown("export model.yaml -o model.xml")
    shown(f"{command} -o written.py")
    assert shown(command)[0] == Path("written.py").read_bytes()


def test_a_redirected_error_is_utf8():
    write("model.yaml", SPEC.replace("per_capita: γ", "per_capita: δ"))
    error = shown("check model.yaml")[1]
    assert "'δ' is not declared".encode() in error and b"\r" not in error


@pytest.mark.parametrize("command", ["show model.yaml", "data model.yaml counts.csv"])
@pytest.mark.parametrize(("encoding", "expected"), [("cp1252", b"S\xfc"), ("ascii", rb"S\xfc")])
def test_a_terminal_keeps_its_encoding_and_gets_escapes(command, encoding, expected):
    out = shown(command, Terminal, encoding)[0]
    assert expected in out and rb"I\u0142" in out


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the names of files do not follow the locale")
@pytest.mark.parametrize("locale", [{"PYTHONIOENCODING": "cp1252"}, {"LC_ALL": "C", "PYTHONUTF8": "0"}], ids=str)
def test_a_file_with_a_foreign_name_in_another_locale(locale):
    write("łódź.yaml", SPEC)
    script = """
        import contextlib, json, os
        from epispec.cli import main
        for command in json.loads(input()):
            with contextlib.suppress(SystemExit):
                main(os.fsdecode(command.encode()).split())
    """
    commands = ["check łódź.yaml", "new naïve", "compile łódź.yaml -o written.py", "compile łódź.yaml"]
    out = python(script, input=json.dumps(commands), env=os.environ | locale, encoding="utf-8")
    module = Path("written.py").read_text(encoding="utf-8")
    assert out == f"łódź.yaml: ok\nwrote naïve.yaml\n{module}".strip() and "NAME = 'łódź'" in module
    assert "naïve" in Path("naïve.yaml").read_text(encoding="utf-8")
