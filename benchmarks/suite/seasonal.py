"""A fit of the seasonal SIRS to 20 years of weekly rows, with nothing left to compile."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import outbreaks
from benchmarks.rows import Row, at_most
from benchmarks.timing import best_seconds


def measure(folder: Path) -> Iterator[Row]:
    (seconds,) = best_seconds(outbreaks.seasonal_fit(years=20), rounds=3)
    yield at_most("Warm seasonal SIRS fit, 20 years of weekly rows", seconds, "s", 3)
