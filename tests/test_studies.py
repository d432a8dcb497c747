"""The command that reruns the papers' studies."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT


def studies(*arguments):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "studies", *arguments]
    return subprocess.run(command, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True, timeout=900)


def rows(page, name):
    block = re.search(rf"<!-- begin {name} -->(.*?)<!-- end", page, re.DOTALL)[1]
    return [line[2:-2].split(" | ") for line in block.splitlines() if line.startswith("| ")][1:]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["gy"], "there is no study 'gy'"), (["--workers", "0"], "at least 1"), (["--quick"], "--output")],
)
def test_bad_arguments_are_refused(arguments, message):
    ran = studies(*arguments)
    assert ran.returncode == 2 and message in ran.stderr


@pytest.mark.long
def test_a_quick_run_fills_the_page_and_agrees_with_the_papers():
    ran = studies("--quick", "--workers", "1", "--output", "out")
    assert ran.returncode == 0, ran.stderr
    page = Path("out/papers.md").read_text(encoding="utf-8")
    assert "Not run." not in page and not re.search(r"\bnan\b", page)
    figures = list(Path("out/figures").iterdir())
    assert {f"figures/{figure.name}" for figure in figures} == set(re.findall(r"\]\((figures/.+?)\)", page))
    assert all(5_000 < figure.stat().st_size < 100_000 for figure in figures)

    joint = {(row[0], row[1]): float(row[6]) for row in rows(page, "calibration")}
    for size in ("400", "1,000"):
        assert joint[size, "`lna`, adjusted (default)"] > max(0.85, joint[size, "`contrast`, Wald"] + 0.05)
    table_5 = rows(page, "fierro-5")
    assert [float(row[2]) for row in table_5] == pytest.approx([float(row[1]) for row in table_5], abs=0.002)
    for rate, _, mean, _, se, *_ in rows(page, "bu-xue-settings"):
        assert abs(float(mean) - float(rate)) < float(se) / 2
    assert [int(row[2]) for row in rows(page, "pan-noise")] == [0, 5]

    assert studies("bu-xue", "--quick", "--workers", "2", "--output", "out").returncode == 0
    assert Path("out/papers.md").read_text(encoding="utf-8") == page  # seeded, and the other tables are left alone
