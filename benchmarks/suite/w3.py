"""W3: a chain binomial in a large population."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.peers import NUMPY
from benchmarks.race import ours, race, theirs
from benchmarks.rows import Row, against
from benchmarks.workloads import W3

_RUNS = 1000


def measure(folder: Path) -> Iterator[Row]:
    cost = race(W3, {"ours": (ours(W3, folder), _RUNS), **theirs(W3, (NUMPY,), _RUNS)}, rounds=7)
    yield against("W3, a step", cost["ours"], "ns", NUMPY.name, cost.get(NUMPY.name), 4)
