"""The `epispec` command, in a process of its own."""

import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.rows import InvalidMeasurement

EPISPEC = (sys.executable, "-m", "epispec")
_PATIENCE = 600  # seconds

# A process's recorded peak starts from its parent's, so a small go-between starts the command.
_METER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:])
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)
"""
METERED = (sys.executable, "-c", _METER)  # prints the peak resident bytes of a command that prints nothing


def _environment(cache: Path | None) -> dict[str, str]:
    """With `cache` as the cache folder; None stands for the one that the whole suite shares."""
    return {**os.environ, **({"EPISPEC_CACHE": str(cache)} if cache else {})}


def run(*arguments: str, cache: Path | None = None, under: Sequence[str] = ()) -> subprocess.CompletedProcess[str]:
    """Runs the command, which must succeed. `under` is a program that starts it."""
    shown = " ".join(("epispec", *arguments))
    try:
        done = subprocess.run(
            [*under, *EPISPEC, *arguments], env=_environment(cache), capture_output=True, text=True, timeout=_PATIENCE
        )
    except subprocess.TimeoutExpired:
        raise InvalidMeasurement(f"`{shown}` did not end in {_PATIENCE} s") from None
    if done.returncode:
        raise InvalidMeasurement(f"`{shown}` ended with status {done.returncode}\n{done.stderr}")
    return done
