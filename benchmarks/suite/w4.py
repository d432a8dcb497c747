"""W4: exact runs on a random graph. Our time includes reading the graph, which each call does once."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import epispec
from benchmarks import graphs
from benchmarks.peers import EON
from benchmarks.race import race
from benchmarks.rows import Row, against

_NODES, _EDGES = 100_000, 300_000


def measure(folder: Path) -> Iterator[Row]:
    workload = graphs.per_edge("SIR", _NODES, until=30)
    model = epispec.load(workload.write_spec(folder))
    edges, nodes = graphs.random_edges(_NODES, _EDGES), graphs.node_table(_NODES)

    def ours(runs: int, seed: int) -> np.ndarray:
        options = {"until": workload.until, "every": 1, "runs": runs, "seed": seed, "workers": 1}
        return epispec.simulate(model, network=edges, nodes=nodes, **options).counts

    entrants = {"20 runs": (ours, 20), "one run": (ours, 1)}
    if EON.is_installed():
        entrants[EON.name] = EON.load().simulator(workload, edges, nodes), 1
    cost = race(workload, entrants, rounds=2)
    for case, factor in (("20 runs", 40), ("one run", None)):
        yield against(f"W4, {case}, an event", cost[case], "ns", EON.name, cost.get(EON.name), factor)
