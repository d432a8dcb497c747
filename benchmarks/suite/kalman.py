"""The boarding school by `lna`, which has to filter the hidden compartments, with nothing left to compile."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import epispec
from benchmarks import school
from benchmarks.rows import Row, at_most
from benchmarks.timing import best_seconds


def measure(folder: Path) -> Iterator[Row]:
    fit = partial(school.estimates, epispec.load(school.MODEL, parameters=school.START), school.table(), method="lna")
    school.check_estimates("lna", fit(), {"beta": 1.781, "gamma": 0.4722})
    (seconds,) = best_seconds(fit, rounds=30)
    yield at_most("Warm boarding-school fit, `lna`", 1e3 * seconds, "ms", 30)
