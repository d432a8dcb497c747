"""The cost of fitting 200 years of the seasonal SIRS, over that of fitting 20."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import outbreaks
from benchmarks.rows import Row, at_most
from benchmarks.timing import best_seconds, peak_bytes


def measure(folder: Path) -> Iterator[Row]:
    fits = [outbreaks.seasonal_fit(years) for years in (20, 200)]
    costs = {"time": best_seconds(*fits, rounds=2), "peak memory": [peak_bytes(fit) for fit in fits]}
    for name, (short, long) in costs.items():
        yield at_most(f"Fit of ten times the rows, {name}", long / short, "times", 12)
