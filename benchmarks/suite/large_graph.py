"""An SIR on a million nodes and five million edges: `simulate --events`, and then `fit` of its log."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import command, graphs
from benchmarks.rows import Row, at_most, skipped
from benchmarks.timing import timed

_MEASURE, _NODES, _EDGES_A_NODE = "10⁶ nodes and 5 × 10⁶ edges", 1_000_000, 5


def _costs(folder: Path, nodes: int) -> dict[str, tuple[float, int]]:
    """Each command's seconds and peak bytes."""
    workload, log, fit = graphs.per_edge("SIR", nodes, until=30), str(folder / "log.csv"), folder / "fit.json"
    spec, network = str(workload.write_spec(folder)), graphs.write_tables(folder, nodes, _EDGES_A_NODE * nodes)
    common = (*network, "--until", str(workload.until), "--seed", "1", "--workers", "1")
    costs = {}
    for name, *arguments in (("simulate", "--events", "-o", log), ("fit", log, "-o", str(fit))):
        seconds, done = timed(partial(command.run, name, spec, *arguments, *common, under=command.METERED))
        costs[name] = seconds, int(done.stdout)
    graphs.check_estimates(workload, json.loads(fit.read_text()))
    return costs


def measure(folder: Path) -> Iterator[Row]:
    if os.name != "posix":
        yield skipped(_MEASURE, "needs POSIX")
        return
    _costs(folder, 1000)  # fills the cache
    tenth, whole = _costs(folder, _NODES // 10), _costs(folder, _NODES)
    for name, (seconds, peak) in whole.items():
        yield at_most(f"{_MEASURE}, `{name}`, peak memory", peak / 1e6, "MB", 2000)
        yield Row(f"{_MEASURE}, `{name}`, time", f"{seconds:.1f} s")
        yield at_most(f"{_MEASURE}, `{name}`, time over a tenth's", seconds / tenth[name][0], "times", 15)
