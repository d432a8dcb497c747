import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SIR, cli, cli_json, drawn, model, refused

import epispec
from epispec.simulators.running_summary import QUANTILES, RunningSummary
from epispec.support.threads import in_blocks

LEVELS = list(QUANTILES.values())


@pytest.mark.parametrize("rate", ["beta", "beta * (1 + sin(t))", "beta * (t < 9)"])
def test_the_event_log_is_that_of_the_counts(rate):
    spec = model(SIR.replace("beta * S", f"{rate} * S"))
    options = {"until": 30, "every": 10, "runs": 100, "seed": 2}
    log = epispec.simulate(spec, events=True, **options).to_frame()
    counts = epispec.simulate(spec, **options).counts
    assert list(log) == ["run", "time", "transition"] and log.groupby("run")["time"].is_monotonic_increasing.all()
    infections = log.query("transition == 'infection' and time <= 20").groupby("run").size()
    assert infections.tolist() == (990 - counts[:, 2, 0]).tolist()


@pytest.mark.parametrize("method", ["ssa", "tau", "binomial", "diffusion", "ode", "lna"])
def test_incidence_counts_events_since_the_row_before(method):
    frame = epispec.simulate("sir", method=method, until=30, every=5, seed=1, incidence=True).to_frame()
    np.testing.assert_allclose(frame["infection"], -frame["S"].diff().fillna(0), atol=1e-6)
    np.testing.assert_allclose(frame["removal"].cumsum(), frame["R"], atol=1e-6)


@pytest.mark.parametrize("runs", [50, 9000])
def test_a_summary_is_that_of_the_runs(runs):
    options = {"until": 4, "runs": runs, "seed": 3}
    counts, summary = epispec.simulate("eyam", **options).counts, epispec.simulate("eyam", summary=True, **options)
    np.testing.assert_allclose([summary.mean, summary.sd], [counts.mean(0), counts.std(0, ddof=1)], rtol=1e-12)
    np.testing.assert_allclose(summary.quantiles, np.quantile(counts, LEVELS, axis=0))
    assert summary.to_frame().equals(epispec.simulate("eyam", summary=True, workers=3, **options).to_frame())
    assert list(summary.to_frame())[:4] == ["time", "S_mean", "S_sd", "S_q025"]
    table, ill = summary.to_frame(), counts[:, :, 1]
    np.testing.assert_allclose(table[["I_mean", "I_sd"]].T, [ill.mean(0), ill.std(0, ddof=1)])
    for name, level in {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}.items():
        np.testing.assert_allclose(table[f"I_{name}"], np.quantile(ill, level, axis=0))


def test_the_bands_of_the_lna_are_normal_and_cut_at_zero():
    spec = model("compartments: {X: 100}\ntransitions:\n  death: {from: X, per_capita: 1}")
    found, alive = epispec.simulate(spec, method="lna", times=[1, 2, 4]), np.exp([-1, -2, -4])
    law, table, axis = (
        stats.norm(100 * alive, np.sqrt(100 * alive * (1 - alive))),
        found.to_frame(),
        found.plot().axes[0],
    )
    wide, narrow = (np.maximum(law.interval(level), 0) for level in (0.95, 0.5))
    assert wide[0, -1] == 0
    np.testing.assert_allclose([table[["X_q025", "X_q975"]].T, drawn(axis, "95% band")], [wide, wide], rtol=1e-6)
    np.testing.assert_allclose(drawn(axis, "50% band"), narrow, rtol=1e-6)


def test_a_tally_of_real_numbers_widens_as_they_spread():
    numbers = np.random.default_rng(0).normal(size=(40, 1000, 2)) * np.geomspace(1e-3, 1e3, 40)[:, None, None]
    running = RunningSummary((2,), whole=False)
    for block in numbers:
        running.add(block)
    exact = np.quantile(numbers.reshape(-1, 2), LEVELS, axis=0)
    assert np.abs(running.quantiles() - exact).max() <= 4 * np.ptp(numbers) / running.bins


def test_output_that_would_not_fit_is_refused_beforehand():
    with refused("E203", "--summary"):
        epispec.simulate("sir", until=1000, runs=10**9)
    with refused("E203", "--every"):
        epispec.simulate("sir", until=1e9, every=1e-3)


def test_csv_json_dates_and_a_plot():
    model(SIR + "time: {unit: week, start: 2020-03-01}\nname: a $b")
    arguments = ("simulate", "model.yaml", "--until", "2020-04-26", "--runs", 25, "--seed", 1)
    assert cli(*arguments, "-o", "runs.csv", "--plot", "runs.svg").status == 0
    table = pd.read_csv("runs.csv")
    assert list(table) == ["run", "time", "S", "I", "R", "date"] and table["date"].iloc[-1] == "2020-04-26"
    assert cli_json(*arguments)["table"]["I"] == table["I"].tolist()
    assert all(label in Path("runs.svg").read_text() for label in ("95% band", "ODE", "runs"))
    axis = epispec.simulate("model.yaml", until="2020-04-26", runs=25, seed=1).plot().axes[1]
    for label, levels in {"95% band": [0.025, 0.975], "50% band": [0.25, 0.75], "median": 0.5}.items():
        assert drawn(axis, label) == pytest.approx(np.quantile(table["I"].to_numpy().reshape(25, -1), levels, axis=0))
    assert cli("simulate", "model.yaml", "--until", 3, "--set", "beta=1e308").status == 3


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_ends_a_long_run_and_leaves_no_file():
    script = """
import signal, threading, epispec
from epispec.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
epispec.simulate("sis", until=1, runs=64)
threading.Timer(0.5, lambda: print("running", flush=True)).start()
main("simulate sis --until 1e7 --runs 64 -o out.csv".split())
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"running\n"
        process.send_signal(signal.SIGINT)
        try:
            assert b"Traceback" not in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 130 and not list(Path().iterdir())


def test_ctrl_c_while_a_thread_starts_still_cancels_its_work(monkeypatch):
    cancelled, submit, waits = threading.Event(), ThreadPoolExecutor.submit, []

    def interrupted(*arguments):
        submit(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(ThreadPoolExecutor, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        next(
            in_blocks(
                [SimpleNamespace(cancel=cancelled.set)], lambda *_: waits.append(cancelled.wait(5)), range(1), 1, ""
            )
        )
    assert cancelled.is_set() and False not in waits
