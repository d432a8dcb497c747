"""The `study` command on a thousand SIR outbreaks, with two cores."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import command, machine
from benchmarks.rows import InvalidMeasurement, Row, at_most, skipped
from benchmarks.timing import timed

_MEASURE, _RUNS = "`study` of 1,000 SIR outbreaks, two cores", 1000
_STUDY = ("study", "sir", "--until", "40", "--every", "1", "--seed", "1", "--workers", "2", "--json")


def measure(folder: Path) -> Iterator[Row]:
    if len(machine.CORES) < 2:
        yield skipped(_MEASURE, "needs two cores")
        return
    with machine.pinned(2):
        command.run(*_STUDY, "--runs", "20")  # fills the cache
        seconds, done = timed(partial(command.run, *_STUDY, "--runs", str(_RUNS)))
    if (fitted := json.loads(done.stdout)["fitted"]) < 0.99 * _RUNS:
        raise InvalidMeasurement(f"only {fitted} of {_RUNS} outbreaks were fitted")
    yield at_most(_MEASURE, seconds, "s", 15)
