"""The cost of fitting 200 years of the seasonal SIRS, over that of fitting 20."""

import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks import outbreaks
from benchmarks.rows import Row, at_most
from benchmarks.timing import best_seconds


def _peak_bytes(work: Callable[[], object]) -> int:
    """Of what it allocates. The resident size would hide that behind the interpreter and the compiler."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def measure(folder: Path) -> Iterator[Row]:
    fits = [outbreaks.seasonal_fit(years) for years in (20, 200)]
    costs = {"time": best_seconds(*fits, rounds=2), "peak memory": [_peak_bytes(fit) for fit in fits]}
    for name, (short, long) in costs.items():
        yield at_most(f"Fit of ten times the rows, {name}", long / short, "times", 12)
