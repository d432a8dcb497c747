"""A fit of 40 rows to an SIR, with nothing left to compile."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import epispec
from benchmarks import command, outbreaks
from benchmarks.rows import InvalidMeasurement, Row, at_most
from benchmarks.timing import best_seconds

_START = {"N": outbreaks.POPULATION, "beta": 1.0, "gamma": 0.2}


def measure(folder: Path) -> Iterator[Row]:
    model, data = epispec.load("sir", parameters=_START), outbreaks.forty_rows("sir")
    for method in ("lna", "contrast"):
        fit = partial(epispec.fit, model, data, method=method)
        if not fit().to_dict()["converged"]:
            raise InvalidMeasurement(f"the {method} fit did not converge")
        (seconds,) = best_seconds(fit, rounds=30)
        yield at_most(f"Warm SIR fit of 40 rows, `{method}`", 1e3 * seconds, "ms", 10)
    (seconds,) = best_seconds(partial(command.run, *outbreaks.fit_arguments("sir", folder)), rounds=3)
    yield at_most("`fit` command, warm cache", seconds, "s", 2)
