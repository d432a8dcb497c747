"""Peak resident memory of a million runs of a small SIR under --summary."""

import os
from collections.abc import Iterator
from pathlib import Path

from benchmarks import command
from benchmarks.rows import Row, at_most, skipped
from benchmarks.workloads import sir

_MEASURE = "10⁶ runs under `--summary`, peak memory"
_SMALL = sir(100, 5, until=100)


def measure(folder: Path) -> Iterator[Row]:
    if os.name != "posix":
        yield skipped(_MEASURE, "needs POSIX")
        return
    options = f"--until {_SMALL.until} --every 1 --summary --seed 1 --workers 1".split()
    simulate = ("simulate", str(_SMALL.write_spec(folder)), *options, "-o", str(folder / "summary.csv"))
    command.run(*simulate, "--runs", "1000")  # fills the cache
    done = command.run(*simulate, "--runs", "1000000", under=command.METERED)
    yield at_most(_MEASURE, int(done.stdout) / 1e6, "MB", 400)
