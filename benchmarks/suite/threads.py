"""W1 on two threads against one."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import machine
from benchmarks.race import ours, race
from benchmarks.rows import Row, against, skipped
from benchmarks.workloads import W1

_MEASURE, _RUNS = "W1 on two threads, an event", 4000


def measure(folder: Path) -> Iterator[Row]:
    if len(machine.CORES) < 2:
        yield skipped(_MEASURE, "needs two cores")
        return
    with machine.pinned(2):
        cost = race(W1, {"one": (ours(W1, folder), _RUNS), "two": (ours(W1, folder, workers=2), _RUNS)}, rounds=5)
    yield against(_MEASURE, cost["two"], "ns", "one thread", cost["one"], 1.7)
