"""Peak resident memory of a million runs of a small SIR under --summary."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import command
from benchmarks.rows import Row, at_most, skipped
from benchmarks.workloads import sir

_MEASURE = "10⁶ runs under `--summary`, peak memory"
_SMALL = sir(100, 5, until=100)

# A process's recorded peak starts from its parent's, so a small go-between starts the command.
_METER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)
"""


def measure(folder: Path) -> Iterator[Row]:
    if os.name != "posix":
        yield skipped(_MEASURE, "needs POSIX")
        return
    options = f"--until {_SMALL.until} --every 1 --summary --seed 1 --workers 1".split()
    simulate = ("simulate", str(_SMALL.write_spec(folder)), *options, "-o", str(folder / "summary.csv"))
    command.run(*simulate, "--runs", "1000")  # fills the cache
    done = command.run(*simulate, "--runs", "1000000", under=(sys.executable, "-c", _METER))
    yield at_most(_MEASURE, int(done.stdout) / 1e6, "MB", 400)
