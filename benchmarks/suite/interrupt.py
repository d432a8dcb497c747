"""The time from Ctrl-C to the end of the process: the worst of several cases, not the best."""

import os
import signal
import subprocess
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks import command
from benchmarks.rows import InvalidMeasurement, Row, at_most, skipped
from benchmarks.timing import best_seconds, timed

_PATIENCE = 10  # seconds
_INTERRUPTED = (130, -signal.SIGINT)

# Options, and what is added to them to make the work last far longer than the wait.
_SIMULATIONS = (
    ("--runs 64", "--set N=10000000000 --set I0=100000000"),
    ("--runs 1", "--set N=10000000000 --set I0=100000000"),
    ("--method binomial --dt 0.25 --summary", "--runs 100000000"),
)


def measure(folder: Path) -> Iterator[Row]:
    if os.name != "posix":
        yield skipped("Ctrl-C", "needs POSIX")
        return
    answers = []
    for options, longer in _SIMULATIONS:
        arguments = f"simulate sir --until 100 --every 1 --seed 1 --workers 1 {options}".split()
        (startup,) = best_seconds(partial(command.run, *arguments), rounds=1)
        answers.append(_answer([*arguments, *longer.split()], after=startup + 1))
    yield at_most("Ctrl-C while simulating", max(answers), "s", 1)


def _answer(arguments: list[str], after: float) -> float:
    with subprocess.Popen(
        [*command.EPISPEC, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job inherits it ignored
    ) as process:
        try:
            time.sleep(after)
            if process.poll() is not None:
                raise InvalidMeasurement(f"the command ended before Ctrl-C\n{process.communicate()[1]}")
            process.send_signal(signal.SIGINT)
            seconds, (_, errors) = timed(partial(process.communicate, timeout=_PATIENCE))
        except subprocess.TimeoutExpired:
            return float("inf")
        finally:
            process.kill()
    if process.returncode not in _INTERRUPTED or "Traceback" in errors:
        raise InvalidMeasurement(f"Ctrl-C ended the command with status {process.returncode}\n{errors}")
    return seconds
