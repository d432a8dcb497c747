"""The command line's start."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import command
from benchmarks.rows import Row, at_most
from benchmarks.timing import best_seconds


def measure(folder: Path) -> Iterator[Row]:
    (seconds,) = best_seconds(partial(command.run, "--help"), rounds=5)
    yield at_most("`--help`", seconds, "s", 0.3)
