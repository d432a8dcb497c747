"""Graphs made from a seed, and W4's epidemic on them."""

from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.rows import InvalidMeasurement
from benchmarks.workloads import Flow, Workload

_STANDARD_ERRORS = 5


def random_edges(nodes: int, edges: int, seed: int = 1) -> pd.DataFrame:
    """So many distinct edges, chosen uniformly, none from a node to itself."""
    random = np.random.default_rng(seed)
    low, high = np.sort(random.integers(nodes, size=(2, edges + edges // 10)), axis=0)
    chosen = random.permutation(np.unique((low * nodes + high)[low != high]))[:edges]
    return pd.DataFrame({"source": chosen // nodes, "target": chosen % nodes})


def with_hub(edges: pd.DataFrame, nodes: int) -> pd.DataFrame:
    """One more node, joined to all the others."""
    return pd.concat([edges, pd.DataFrame({"source": nodes, "target": np.arange(nodes)})], ignore_index=True)


def node_table(nodes: int) -> pd.DataFrame:
    """The first hundredth are infectious."""
    ids = np.arange(nodes)
    return pd.DataFrame({"id": ids, "state": np.where(ids < nodes // 100, "I", "S")})


def per_edge(stages: str, nodes: int, until: int) -> Workload:
    """An SIR or SIS with infection at 0.3 on each edge, and removal at 1."""
    initial = dict.fromkeys(stages, 0) | {"S": nodes - nodes // 100, "I": nodes // 100}
    flows = Flow("S", "I", "beta", {"I": 1.0}), Flow("I", stages[-1], "gamma")
    return Workload(stages, initial, {"beta": 0.3, "gamma": 1.0}, flows, until)


def write_tables(folder: Path, nodes: int, edges: int) -> tuple[str, ...]:
    """Writes a random graph, and gives the options that name it."""
    paths = folder / "edges.csv", folder / "nodes.csv"
    for path, table in zip(paths, (random_edges(nodes, edges), node_table(nodes)), strict=True):
        table.to_csv(path, index=False)
    return "--network", str(paths[0]), "--nodes", str(paths[1])


def check_estimates(workload: Workload, fit: dict) -> None:
    """`fit` is the JSON of a fit to one of the workload's runs."""
    for name, true in workload.parameters.items():
        found = fit["estimates"][name]
        if not found["se"] or not abs(found["value"] - true) <= _STANDARD_ERRORS * found["se"]:
            raise InvalidMeasurement(f"the fit gave {name} = {found['value']}, not {true:g}")
