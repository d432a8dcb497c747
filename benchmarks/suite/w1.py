"""W1: many exact runs of a small model."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.peers import REBOP, ROADRUNNER
from benchmarks.race import ours, race, theirs
from benchmarks.rows import Row, against
from benchmarks.workloads import W1

_RUNS = 1000


def measure(folder: Path) -> Iterator[Row]:
    cost = race(W1, {"ours": (ours(W1, folder), _RUNS), **theirs(W1, (ROADRUNNER, REBOP), _RUNS)}, rounds=3)
    for peer, factor in ((ROADRUNNER, 25), (REBOP, None)):
        yield against("W1, an event", cost["ours"], "ns", peer.name, cost.get(peer.name), factor)
