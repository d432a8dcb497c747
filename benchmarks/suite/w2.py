"""W2: exact runs of a large model, many at once and one alone."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.peers import REBOP, ROADRUNNER
from benchmarks.race import ours, race, theirs
from benchmarks.rows import Row, against
from benchmarks.workloads import W2

_PEER_RUNS = 2  # the peers make one run after another, so more would cost the same for each event


def measure(folder: Path) -> Iterator[Row]:
    simulator = ours(W2, folder)
    entrants = {"64 runs": (simulator, 64), "one run": (simulator, 1), **theirs(W2, (ROADRUNNER, REBOP), _PEER_RUNS)}
    cost = race(W2, entrants, rounds=3)
    for case, wanted in (("64 runs", 15), ("one run", 8)):
        for peer, factor in ((ROADRUNNER, wanted), (REBOP, None)):
            yield against(f"W2, {case}, an event", cost[case], "ns", peer.name, cost.get(peer.name), factor)
