"""Runs blocks of work on threads. The calling thread stays free for the progress bar and for Ctrl-C."""

import itertools
import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Protocol, TypeVar

from epispec.support.progress import progress

_GLANCE = 0.1  # seconds


class Worker(Protocol):
    def cancel(self) -> None: ...

    def share_done(self) -> float: ...


Tool = TypeVar("Tool", bound=Worker)
Outcome = TypeVar("Outcome")


def in_blocks(
    tools: Sequence[Tool], work: Callable[[Tool, range], Outcome], runs: range, size: int, label: str
) -> Iterator[Outcome]:
    """`work` on each block of runs, with a thread for each tool. Outcomes come in order, and few wait at once."""
    idle: queue.SimpleQueue[Tool] = queue.SimpleQueue()
    for tool in tools:
        idle.put(tool)
    busy: dict[int, tuple[Tool, int]] = {}

    def do(first: int) -> Outcome:
        block, tool = range(first, min(first + size, runs.stop)), idle.get()
        busy[first] = tool, len(block)
        try:
            return work(tool, block)
        finally:
            del busy[first]
            idle.put(tool)

    firsts = iter(range(runs.start, runs.stop, size))
    with progress(label) as show, ThreadPoolExecutor(len(tools)) as pool:
        pending: deque[Future[Outcome]] = deque()
        try:  # from the first submission on: Ctrl-C can come while a thread starts
            pending.extend(pool.submit(do, first) for first in itertools.islice(firsts, len(tools) + 1))
            for done in range(0, len(runs), size):
                while not wait([pending[0]], _GLANCE).done:
                    show((done + sum(tool.share_done() * count for tool, count in list(busy.values()))) / len(runs))
                outcome = pending.popleft().result()
                pending.extend(pool.submit(do, first) for first in itertools.islice(firsts, 1))
                show(done / len(runs))
                yield outcome
        except BaseException:
            for future in pending:
                future.cancel()
            for tool in tools:
                tool.cancel()
            raise
