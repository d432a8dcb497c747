"""An SIS, simulated and fitted, with and without a hub. The hub is infected again and again: the hard case."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

import epispec
from benchmarks import graphs
from benchmarks.rows import Row, at_most
from benchmarks.timing import best_seconds

_NEIGHBOURS = 100_000


def measure(folder: Path) -> Iterator[Row]:
    workload = graphs.per_edge("SIS", _NEIGHBOURS + 1, until=10)
    model, nodes = epispec.load(workload.write_spec(folder)), graphs.node_table(_NEIGHBOURS + 1)
    plain = graphs.random_edges(_NEIGHBOURS, 3 * _NEIGHBOURS)

    def simulate_and_fit(edges: pd.DataFrame) -> int:
        options = {"network": edges, "nodes": nodes, "until": workload.until, "seed": 1, "workers": 1}
        log = epispec.simulate(model, events=True, **options).to_frame()
        graphs.check_estimates(workload, epispec.fit(model, log, **options).to_dict())
        return len(log)

    works = [partial(simulate_and_fit, edges) for edges in (plain, graphs.with_hub(plain, _NEIGHBOURS))]
    without, with_hub = (s / work() for s, work in zip(best_seconds(*works, rounds=2), works, strict=True))
    yield at_most("A hub of 10⁵ neighbours, time an event over that without it", with_hub / without, "times", 2)
