"""Runs a study's trials in quiet, single-threaded processes."""

import logging
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from loky import ProcessPoolExecutor, cpu_count

Record = TypeVar("Record")


def _silence() -> None:
    logging.getLogger("epispec").setLevel(logging.ERROR)


def in_processes(trial: Callable[..., Record], calls: Iterable[tuple[Any, ...]], workers: int | None) -> list[Record]:
    """`trial(*arguments)` for each call, in order."""
    pool = ProcessPoolExecutor(workers or cpu_count(), initializer=_silence, env={"OPENBLAS_NUM_THREADS": "1"})
    try:
        pending = [(arguments, pool.submit(trial, *arguments)) for arguments in calls]
        for arguments, future in pending:
            if error := future.exception():
                error.add_note(f"in {trial.__name__}{arguments}")
                raise error
        return [future.result() for _, future in pending]
    finally:
        pool.shutdown(kill_workers=True)  # so that a fault or an interrupt does not wait for the rest
