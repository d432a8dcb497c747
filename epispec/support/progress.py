"""A progress bar on standard error, shown only on a terminal and only once the work has lasted a while."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PATIENCE = 1.0  # seconds
_bars: list[str] = []


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share of the work that is done. Work within work shows no bar."""
    began, wanted = time.monotonic(), not _bars and sys.stderr is not None and sys.stderr.isatty()
    bar: Any = None

    def show(share: float) -> None:
        nonlocal bar
        if bar is None and wanted and time.monotonic() - began > _PATIENCE:
            from rich.console import Console
            from rich.progress import Progress

            bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True, redirect_stdout=False))
            bar.add_task(label, total=1.0)
        if bar is not None:
            bar.update(bar.task_ids[0], completed=share)

    with ExitStack() as stack:
        _bars.append(label)
        stack.callback(_bars.remove, label)
        yield show
