"""Runs numbered, independent tasks on all cores. Refits spend half their time in Python, so threads would not do."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from epispec.errors import ComputationError
from epispec.support.cluster import ONE_THREAD, Cluster, connected
from epispec.support.progress import progress, silenced

Outcome = TypeVar("Outcome")

_WORTH_PROCESSES = 3.0  # seconds of work; starting them takes about one
_BLOCK_SECONDS = 0.4
_LARGEST_BLOCK = 64


def over_numbers(
    task: Callable[[range], list[Outcome]],
    count: int,
    outcomes: list[Outcome],
    workers: int,
    label: str,
    scheduler: Any = None,
) -> None:
    """`task` on all numbers below `count`. Its outcome for a number must not depend on the others.

    The empty list `outcomes` is filled in order, so after Ctrl-C it holds the first ones, and not the quickest.
    """
    with connected(scheduler) as cluster, progress(label) as show:
        show(0)
        if cluster:
            _on_cluster(task, count, cluster, outcomes, show)
            return
        size, pace = 1, 0.0
        # The first blocks run here: they fill the cache for the workers, and show how long the rest will take.
        while len(outcomes) < count and (
            len(outcomes) < 4 or workers == 1 or pace * (count - len(outcomes)) < _WORTH_PROCESSES
        ):
            block, began = range(len(outcomes), min(len(outcomes) + size, count)), time.monotonic()
            outcomes += task(block)
            pace = (time.monotonic() - began) / len(block)
            size = _next_size(size, pace)
            show(len(outcomes) / count)
        if len(outcomes) < count:
            size = max(1, min(_LARGEST_BLOCK, int(_BLOCK_SECONDS / pace)))
            blocks = [range(first, min(first + size, count)) for first in range(len(outcomes), count, size)]
            _in_processes(task, blocks, workers, outcomes, lambda: show(len(outcomes) / count))


def _next_size(size: int, pace: float) -> int:
    return max(1, min(2 * size, _LARGEST_BLOCK, int(_BLOCK_SECONDS / (pace + 1e-9))))


def _on_cluster(
    task: Callable[[range], list], count: int, cluster: Cluster, outcomes: list, show: Callable[[float], None]
) -> None:
    """Blocks are sized as they go out. Short ones lose little with a worker, and end soon after Ctrl-C."""
    size = 1

    def blocks() -> Iterator[range]:
        block = range(0)
        while block := range(block.stop, min(block.stop + size, count)):
            yield block

    for found, pace in cluster.map(partial(_alone, task), blocks()):
        outcomes += found
        size = _next_size(len(found), pace)
        show(len(outcomes) / count)


def _alone(task: Callable[[range], list], block: range) -> tuple[list, float]:
    """One refit at a time in a process: the stiff solver and the warning filters are shared by its threads."""
    with ONE_THREAD, silenced():
        began = time.monotonic()
        return task(block), (time.monotonic() - began) / len(block)


def _in_processes(
    task: Callable[[range], list], blocks: list[range], workers: int, outcomes: list, report: Callable[[], None]
) -> None:
    from multiprocessing import Pipe

    from loky.process_executor import ProcessPoolExecutor, TerminatedWorkerError

    lifeline, held_end = Pipe(duplex=False)
    with lifeline, held_end:
        pool = ProcessPoolExecutor(
            min(workers, len(blocks)),
            initializer=_start_worker,
            initargs=(lifeline,),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
        try:
            for future in [pool.submit(task, block) for block in blocks]:
                while not wait([future], 0.2).done:
                    report()
                outcomes += future.result()
        except BaseException as error:
            pool.shutdown(kill_workers=True)
            if isinstance(error, TerminatedWorkerError):
                message = "a worker process was killed, perhaps because the memory ran out"
                hint = "Use fewer --workers, or allow more memory. With --workers 1 no process is started."
                raise ComputationError("E321", message, hint) from None
            raise
        pool.shutdown()


def _start_worker(lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group, and the parent answers for all
    threading.Thread(target=_end_with_parent, args=(lifeline,), daemon=True).start()


def _end_with_parent(lifeline: Any) -> None:
    """Only the parent holds the pipe's other end, which closes however it dies. loky's helpers end with the workers."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
