"""Stratified models: the wait for a first simulation, and a fit."""

from collections.abc import Iterator
from pathlib import Path

import epispec
from benchmarks import command
from benchmarks.rows import InvalidMeasurement, Row, at_most
from benchmarks.timing import timed
from benchmarks.workloads import W2, grouped_seir


def _first_simulation(groups: int, folder: Path) -> tuple[float, float]:
    """Seconds and megabytes, in a cache that has seen only the bundled SIR."""
    spec, output = str(grouped_seir(groups, 10_000, 10, 150).write_spec(folder)), str(folder / "run.csv")
    until = "150" if groups == 16 else "5"
    seconds, done = timed(
        lambda: command.run(
            "simulate", spec, "--until", until, "-o", output, cache=folder / "cache", under=command.METERED
        )
    )
    return seconds, int(done.stdout) / 1e6


def measure(folder: Path) -> Iterator[Row]:
    command.run("simulate", "sir", "--until", "5", cache=folder / "cache")
    yield at_most("16 groups, first `simulate` command", _first_simulation(16, folder)[0], "s", 3)
    seconds, megabytes = _first_simulation(160, folder)
    yield at_most("160 groups, compiled and run for 5 days", seconds, "s", 15)
    yield at_most("160 groups, peak memory", megabytes, "MB", 1000)

    spec, rows = W2.write_spec(folder), folder / "weekly.csv"
    epispec.simulate(spec, until=140, every=7, seed=1).to_frame().to_csv(rows, index=False)
    start = {name: 1.3 * value for name, value in W2.parameters.items()}
    epispec.loglik(spec, rows)
    seconds, fit = timed(lambda: epispec.fit(spec, rows, parameters=start))
    for name, truth in W2.parameters.items():
        if not abs(fit.estimates[name].value - truth) < 5 * fit.estimates[name].se:
            raise InvalidMeasurement(f"the fit of 16 groups gave {name} = {fit.estimates[name].value:.5g}")
    yield at_most("16 groups, `lna` fit of 20 weekly rows", seconds, "s", 20)
