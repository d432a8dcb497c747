"""The default fit of 100 daily rows of reported cases, search and intervals included, with nothing left to compile."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import median

import epispec
from benchmarks.rows import InvalidMeasurement, Row, at_most
from benchmarks.timing import best_seconds

_SPEC = """
population: 1000000
compartments: {S: N - 2 * I0, E: I0, I: I0, R: 0}
constants: {sigma: 1/4, gamma: 1/5}
parameters: {beta: 0.6, I0: 20, rho: {value: 0.1, bounds: [0, 1]}, k: 5}
definitions: {R0: beta / gamma}
transitions:
  infection: {from: S, to: E, rate: beta * S * I / N}
  onset: {from: E, to: I, per_capita: sigma}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  cases: {distribution: negative_binomial, mean: rho * incidence(onset), size: k}
"""
_START = {"beta": 2, "I0": 2, "rho": 0.9, "k": 50}
_OUTBREAKS = 10


def measure(folder: Path) -> Iterator[Row]:
    (path := folder / "reported.yaml").write_text(_SPEC, encoding="utf-8")
    runs = epispec.simulate(path, method="tau", times=range(1, 101), runs=_OUTBREAKS, observe=True, seed=1).to_frame()
    model = epispec.load(path, parameters=_START)
    fits = [partial(epispec.fit, model, run[["time", "cases"]]) for _, run in runs.groupby("run")]
    for fit in fits:
        beta = fit().estimates["beta"]
        if not abs(beta.value - 0.6) < 5 * beta.se:
            raise InvalidMeasurement(f"a fit put beta at {beta.value:g}")
    seconds = best_seconds(*fits, rounds=3)
    yield at_most("Warm default fit of 100 reported rows, median outbreak", median(seconds), "s", 0.5)
    yield at_most("Warm default fit of 100 reported rows, slowest outbreak", max(seconds), "s", 0.5)
