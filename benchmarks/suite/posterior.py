"""The whole `sample` and `forecast` commands on the boarding school, with a warm cache."""

import json
from collections.abc import Iterator
from pathlib import Path

from benchmarks import command
from benchmarks.rows import Row, at_most, holds
from benchmarks.timing import best_seconds

_SPEC = """
time: {start: 1978-01-21}
compartments: {S: 762, I: 1, R: 0}
parameters:
  beta: {value: 1.7, prior: "normal(2, 1)"}
  gamma: {value: 0.45, prior: "normal(0.4, 0.5)"}
  p: {value: 0.1, prior: exponential(5)}
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
observations:
  in_bed: {distribution: negative_binomial, mean: I, size: 1 / p}
"""


def measure(folder: Path) -> Iterator[Row]:
    spec, result = folder / "school.yaml", folder / "posterior.json"
    spec.write_text(_SPEC)
    sampling, forecasting = best_seconds(
        lambda: command.run(
            "sample", str(spec), "boarding_school.csv", "--method", "ode", "--seed", "1", "-o", str(result)
        ),
        lambda: command.run("forecast", "boarding_school", "boarding_school.csv", "--data-until", "8", "--until", "20"),
        rounds=2,
    )
    yield at_most("`sample` command, boarding school", sampling, "s", 10)
    yield holds("`sample`: effective size of 1,000", min(json.loads(result.read_text())["ess"].values()) >= 1000)
    yield Row("`forecast` command, 2,000 runs", f"{forecasting:#.3g} s")
