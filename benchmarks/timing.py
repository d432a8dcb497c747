"""Wall time, as the best of several rounds."""

import time
import tracemalloc
from collections.abc import Callable
from typing import TypeVar

Outcome = TypeVar("Outcome")


def timed(work: Callable[[], Outcome]) -> tuple[float, Outcome]:
    began = time.perf_counter()
    outcome = work()
    return time.perf_counter() - began, outcome


def best_seconds(*works: Callable[[], object], rounds: int) -> list[float]:
    """The least time of each, after a call to warm it up. They take turns, so that a busy spell slows all alike."""
    for work in works:
        work()
    seconds = [[timed(work)[0] for work in works] for _ in range(rounds)]
    return [min(column) for column in zip(*seconds, strict=True)]


def peak_bytes(work: Callable[[], object]) -> int:
    """Of what it allocates. The resident size would hide that behind the interpreter and the compiler."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
