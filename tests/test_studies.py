"""The command that reruns the studies, and the outbreaks and scores by which they judge."""

import importlib
import itertools
import os
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from support import ROOT

PAPERS = ["calibration", "decisions", "guy", "guy-seasonal", "fierro", "bu-xue", "pan"]


@pytest.fixture
def study_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return lambda name: importlib.import_module(f"studies.{name}")


def studies(*arguments):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "studies", *arguments]
    return subprocess.run(command, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True, timeout=900)


def rows(page, name):
    block = re.search(rf"<!-- begin {name} -->(.*?)<!-- end", page, re.DOTALL)[1]
    return [line[2:-2].split(" | ") for line in block.splitlines() if line.startswith("| ")][1:]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gy"], "there is no study 'gy'"),
        (["--workers", "0"], "at least 1"),
        (["--quick"], "--output"),
        (["--seed", "2"], "--output"),
        (["--runs", "1"], "at least 2"),
        (["--data", "absent"], "must be a folder"),
    ],
)
def test_bad_arguments_are_refused(arguments, message, study_module, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["studies", *arguments])
    with pytest.raises(SystemExit) as ended:
        study_module("command").main()
    assert ended.value.code == 2 and message in capsys.readouterr().err


def test_a_study_that_needs_data_is_skipped_without_them():
    ran = studies("italy", "--output", "out")
    assert ran.returncode == 0 and "needs --data" in ran.stderr
    assert rows(Path("out/calibration.md").read_text(encoding="utf-8"), "italy") == []


@pytest.mark.parametrize(
    ("model", "change", "r0"), [("SIR", {}, 2), ("SEIR", {}, 2), ("SIR", {"f": 0.75, "tc": 10}, 1.5)]
)
def test_the_mean_final_size_solves_the_final_size_equation(study_module, model, change, r0):
    outbreaks, random = study_module("outbreaks"), np.random.default_rng(1)
    epidemic = outbreaks.Epidemic(model, 200_000, 10, **change)
    runs = [outbreaks.simulate(epidemic, random) for _ in range(20)]
    expected = brentq(lambda share: 1 - share - np.exp(-r0 * share), 0.1, 1)
    assert np.mean([run.infected_share[-1] for run in runs]) == pytest.approx(expected, abs=0.004)
    assert all(run.incidence.sum() == run.infections.sum() for run in runs)


def test_sharing_ties_gives_a_true_forecast_its_level(study_module):
    held, counts = study_module("scoring").held_with_ties_shared, np.random.default_rng(1).poisson(0.7, 101)
    assert np.mean([held(np.delete(counts, at), counts[at], 0.9) for at in range(101)]) == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("every", "unwarned", "right"),
    [
        ([0.92, 0.98], [0.5, 0.5], "met"),
        ([0.91, 0.95], [0.93, 0.95], "met where unwarned"),
        ([0.91, 0.95], [0.91, 0.95], "missed: too narrow"),
        ([0.91, 0.95], [0.95, 0.99], "missed: too wide"),
        ([0.99, 0.95], [np.nan, np.nan], "missed; all are warned"),
    ],
)
def test_a_cells_verdict(study_module, every, unwarned, right):
    assert study_module("reports").verdict(every, unwarned, (0.92, 0.98)) == right


def test_the_grid_is_orthogonal(study_module):
    grid = study_module("reports_grid").GRID
    for first, second in itertools.combinations(["k", "population", "infectious", "rho"], 2):
        assert len({(getattr(cell, first), getattr(cell, second)) for cell in grid}) == 16
    assert list(Counter((cell.model, cell.period, cell.cut) for cell in grid).values()) == [2] * 8


def test_coris_estimator_finds_the_r_of_steady_growth(study_module):
    cases = 100 * np.exp(0.05 * np.arange(120))
    assert study_module("changing").cori(cases, 7)[-1] == pytest.approx((1 + 3 * 0.05) * (1 + 4 * 0.05), rel=2e-3)


@pytest.mark.long
def test_tracking_holds_a_changing_rt_and_beats_coris_estimator(study_module):
    tracking = study_module("tracking")
    trials = [[tracking.trial(own, 7, run, forecasts=False) for run in range(20)] for own in tracking.SETTINGS[:3]]
    for records in trials:
        held = [record.held for record in records]
        assert np.mean(held) > 0.9 - 2 * np.std(held) / np.sqrt(20)
    assert np.mean([record.cori_error - record.error for records in trials for record in records]) > 0


@pytest.mark.long
def test_a_quick_run_fills_the_page_and_agrees_with_the_papers():
    ran = studies(*PAPERS, "--quick", "--workers", "1", "--output", "out")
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


@pytest.mark.parametrize(("seed", "number"), [(1, 175), (2, 72)], ids=["three gaps away", "just past a row"])
@pytest.mark.long
def test_the_best_day_of_a_change_is_found_from_any_start(study_module, seed, number):
    starts = study_module("starts")
    assert starts.trial(starts.SETTINGS[3], seed, number).agree
