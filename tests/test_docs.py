"""The manual's examples run, its error codes are the source's, and its links resolve.

A page's fenced blocks run in order, in one empty folder. The opening fence says how:

    yaml file=NAME   (any language) is written to NAME; a spec must pass `check`, or be used by a block that fails.
    sh               has a command a line, or several joined by &&. Each must succeed.
    console          has commands after "$ ". The lines below one must be among its output, in order, with
                     numbers equal to a part in a thousand. `console status=2` expects that exit status.
    python           runs in a namespace that the page's blocks share.
    diff file=NAME   changes NAME.
    text             is not run.

`epispec` runs in this process. pip and pytest commands are not run, but compared with .ci/run.
docs/performance.md holds benchmarks, so only its links are checked. docs/contributing.md changes the package, so it
runs on a copy, in processes of their own.
"""

import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, cli, cli_json

import epispec
from epispec.spec import limits

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BENCHMARKS = ROOT / "docs" / "performance.md"
CONTRIBUTING = ROOT / "docs" / "contributing.md"
FENCE = re.compile(r"^```([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"-?\d+\.\d+")


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def prose(page):
    return FENCE.sub("", read(page))


def same_line(shown, printed):
    words = [NUMBER.sub("#", line).split() for line in (shown, printed)]
    numbers = [[float(number) for number in NUMBER.findall(line)] for line in (shown, printed)]
    return words[0] == words[1] and numbers[0] == pytest.approx(numbers[1], rel=1e-3)


def extras(command):
    """Of a command that installs the clone."""
    found = re.search(r'pip install (?:--quiet )?"?\.(?:\[(.+)\])?"?$', command, re.MULTILINE)
    assert found, command
    return set(found[1].split(",")) if found[1] else set()


def run_command(command, status):
    program, *arguments = shlex.split(command)
    if program == "epispec":
        ran = cli(*arguments)
        assert ran.status == status, f"{command}\n{ran.err}"
        return ran.out + ran.err
    if program == "pytest":
        assert command in read(".ci/run").splitlines()
    else:
        assert extras(command) <= extras(read(".ci/run"))
    return ""


def run_session(text, status, run_command=run_command):
    for entry in re.split(r"(?m)^\$ ", text)[1:]:
        commands, *shown = entry.splitlines()
        output = "".join(run_command(command, status) for command in commands.split(" && "))
        unread = iter(output.splitlines())
        for line in shown:
            assert any(same_line(line, printed) for printed in unread), f"{commands} lacks {line!r}:\n{output}"


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page not in (BENCHMARKS, CONTRIBUTING)], ids=lambda page: page.name
)
def test_the_examples_run(page, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    namespace, specs, meant_to_fail = {}, [], set()
    for fence, text in FENCE.findall(read(page)):
        language, *settings = fence.split() or [""]
        options = dict(setting.split("=") for setting in settings)
        if "file" in options:
            Path(options["file"]).write_text(text, encoding="utf-8")
            specs += [options["file"]] * (language == "yaml")
        elif language in ("sh", "console"):
            status = int(options.get("status", 0))
            meant_to_fail.update(text.split() if status else ())
            run_session(re.sub(r"(?m)^(?=.)", "$ ", text) if language == "sh" else text, status)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        else:
            assert language == "text", f"no rule runs a block marked {fence!r}"
    for module in Path().glob("*.py"):
        sys.modules.pop(module.stem, None)
    for spec in set(specs) - meant_to_fail:
        assert not epispec.check(spec)


def in_the_copy(command, status):
    environment = os.environ | {"PYTHONPATH": os.getcwd()}
    ran = subprocess.run([sys.executable, "-m", *shlex.split(command)], capture_output=True, text=True, env=environment)
    assert ran.returncode == status, f"{command}\n{ran.stderr}"
    return ran.stdout + ran.stderr


@pytest.mark.parametrize(
    "added", ["an estimator", "an estimator without a likelihood", "a simulator", "a distribution"]
)
def test_the_contributors_examples_run(added):
    shutil.copytree(Path(epispec.__file__).parent, "epispec")
    shutil.copytree(ROOT / "specs", "epispec/specs", dirs_exist_ok=True)
    blocks = FENCE.findall(read(CONTRIBUTING).partition(f"## Adding {added}\n")[2].partition("\n## ")[0])
    assert blocks[-1][0] == "console"
    for fence, text in blocks:
        language, _, file = fence.partition(" file=")
        if language == "console":
            run_session(text, 0, in_the_copy)
        elif language == "diff":
            old, new = ("".join(line[1:] for line in text.splitlines(True) if line[0] != other) for other in "+-")
            source = Path(file).read_text(encoding="utf-8")
            assert source.count(old) == 1, old
            Path(file).write_text(source.replace(old, new), encoding="utf-8")
        else:
            Path(file).write_text(text, encoding="utf-8")


def test_the_tests_that_need_outside_data_are_listed():
    tests = ROOT / "tests"
    needing = {file.relative_to(tests).as_posix() for file in tests.glob("*/test_*.py") if "shared(" in read(file)}
    assert set(re.findall(r"(?m)^\| `(\w+/test_\w+\.py)` \|", read(CONTRIBUTING))) == needing


def test_the_readme_shows_the_bundled_eyam():
    Path("shown.yaml").write_text(FENCE.search(read("README.md"))[2], encoding="utf-8")
    shown, bundled = (cli_json("fit", spec, "eyam.csv")["estimates"] for spec in ("shown.yaml", "eyam"))
    assert shown == bundled


def test_every_error_code_has_one_row():
    raised = {code for file in ROOT.glob("epispec/**/*.py") for code in re.findall(r"""["'](E\d{3})["']""", read(file))}
    assert sorted(re.findall(r"(?m)^\| (E\d{3}) \|", read("docs/errors.md"))) == sorted(raised)


def test_the_public_names_and_their_arguments_are_listed():
    page = read("docs/python.md")
    for name in epispec.__all__:
        found = getattr(epispec, name)
        if inspect.isfunction(found):
            listed = re.search(rf"\| `{name}\((.*?)\)`", page)
            assert listed and re.findall(r"\w+", listed[1]) == list(inspect.signature(found).parameters), name
        else:
            assert f"`{name}`" in page


def test_the_stated_limits_are_real():
    rows = re.findall(r"(?m)^\| (.+) \| ([\d,]+) \|$", read("docs/spec.md"))
    stated = {what: int(most.replace(",", "")) for what, most in rows}
    stages = stated.pop("Stages of a compartment")  # the schema holds this one
    for count, codes in [(stages, []), (stages + 1, ["E106"])]:
        Path("staged.yaml").write_text(read("specs/sir.yaml") + f"stages: {{I: {count}}}", encoding="utf-8")
        assert [fault.code for fault in epispec.check("staged.yaml")] == codes
    assert stated == {
        "Bytes in a spec": limits.SPEC_BYTES,
        "Depth of its YAML": limits.YAML_DEPTH,
        "YAML nodes, with one more for each 50 characters": limits.YAML_NODES,
        "Depth of a formula, in nested operations": limits.FORMULA_DEPTH,
        "Factors in a product": limits.FACTORS,
        "Indices in use at once": limits.INDICES,
        "Parts (numbers, names, operators) of a formula": limits.FORMULA_TOKENS,
        "Parts of all formulas": limits.SPEC_TOKENS,
        "Entries in a section": limits.ENTRIES,
        "Compartments, or transitions, once strata and stages are expanded": limits.CELLS,
        "Terms of all formulas, likewise": limits.TERMS,
        "Change of a compartment in one jump": limits.JUMP,
        "Points of an input": limits.INPUT_POINTS,
        "Points of all inputs": limits.SPEC_POINTS,
        "Bytes in all the spec's tables": limits.TABLE_BYTES,
        "Rows in all the spec's tables": limits.TABLE_ROWS,
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)$", prose(target))
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings], link
