"""Signs of life on standard error, once a piece of work has lasted a while: a bar on a terminal, or else lines."""

import logging
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from time import monotonic, sleep

from epispec.errors import log

# In seconds:
_PATIENCE = 2.0
with suppress(KeyError, ValueError):
    _PATIENCE = float(os.environ["EPISPEC_PROGRESS_AFTER"])
_TICK = 0.2
_SHORTEST_GAP, _LONGEST_GAP = 3.0, 600.0  # between the lines of one stage

_GAP_PER_AGE = 0.25
_BAR_CELLS = 20
_UNWRITABLE = (AttributeError, OSError, ValueError)  # standard error is None, broken or closed


@dataclass(eq=False, slots=True)
class _Stage:
    label: str
    share: float | None = None

    def show(self, share: float) -> None:
        self.share = share


@dataclass(eq=False, slots=True)
class _Work:
    """One thread's outermost stage, and those within it."""

    began: float
    stages: list[_Stage] = field(default_factory=list)
    news: Callable[[], str] | None = None
    # By label, so that a stage which recurs does not flood the log.
    first_seen: dict[str, float] = field(default_factory=dict)
    next_line: dict[str, float] = field(default_factory=dict)

    def is_slow(self) -> bool:
        return monotonic() - self.began >= _PATIENCE

    def claim_line(self, label: str, now: float) -> bool:
        if now < self.next_line.get(label, now):
            return False
        age = now - self.first_seen.setdefault(label, now)
        self.next_line[label] = now + min(max(_GAP_PER_AGE * age, _SHORTEST_GAP), _LONGEST_GAP)
        return True


class _Display:
    """One thread ticks for all the work in the process, and ends when it finds none."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.of_thread = threading.RLock(), threading.local()
        self.works: list[_Work] = []
        self.is_ticking, self.bar_width = False, 0

    def begin(self, work: _Work) -> None:
        with self.lock:
            self.of_thread.work = work
            self.works.append(work)
            if not self.is_ticking:
                with suppress(RuntimeError):  # no thread is to be had
                    threading.Thread(target=self._tick, name="epispec progress", daemon=True).start()
                    self.is_ticking = True

    def end(self, work: _Work, stage: _Stage) -> None:
        with self.lock:
            if stage in work.stages:  # with those within it, which an abandoned generator leaves open
                del work.stages[work.stages.index(stage) :]
            if not work.stages and work in self.works:
                self.works.remove(work)
            self.erase_bar()

    def _tick(self) -> None:
        while True:
            sleep(_TICK)
            with self.lock:
                if not self.works:
                    self.is_ticking = False
                    return
                self.refresh()

    def refresh(self) -> None:
        with self.lock, suppress(*_UNWRITABLE):
            slow = [work for work in self.works if work.stages and work.stages[-1].label and work.is_slow()]
            if not slow or not log.isEnabledFor(logging.WARNING) or _is_worker_process():
                return
            for work in slow:
                if news := work.news:
                    work.news = None
                    write_line(news())
            self._draw(slow[0], monotonic())

    def _draw(self, work: _Work, now: float) -> None:
        label, share = work.stages[-1].label, work.stages[-1].share
        share = share if share is None else min(1.0, max(0.0, share))
        figures = ("" if share is None else f"{share:.0%}, ") + f"{now - work.began:.0f} s"
        if sys.stderr.isatty():
            bar = "" if share is None else f"[{'#' * int(share * _BAR_CELLS):-<{_BAR_CELLS}}] "
            text = f"{label} {bar}{figures}".ljust(self.bar_width)[: _terminal_columns() - 1]
            self.bar_width = len(text)
            _write(f"\r{text}")
        elif work.claim_line(label, now):
            _write(f"progress: {label}, {figures}\n")

    def erase_bar(self) -> None:
        if self.bar_width:
            _write(f"\r{' ' * self.bar_width}\r")
            self.bar_width = 0

    def make_room(self, _: logging.LogRecord) -> bool:
        with self.lock:
            self.erase_bar()
        return True


_display = _Display()
log.addFilter(_display.make_room)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_display.reset)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A stage of work. Yields a function that takes the share that is done; from then on, stages within are silent.

    The clock is that of the outermost stage. One with no label shows nothing itself.
    """
    stage, work = _Stage(label), _open_work() or _Work(monotonic())
    if work.stages and work.stages[-1].share is not None:
        yield stage.show
        return
    try:
        work.stages.append(stage)
        if len(work.stages) == 1:
            _display.begin(work)
        if work.is_slow():
            _display.refresh()
        yield stage.show
    finally:
        _display.end(work, stage)


@contextmanager
def silenced() -> Iterator[None]:
    with progress("") as show:
        show(0)
        yield


@contextmanager
def told_if_slow(news: Callable[[], str]) -> Iterator[None]:
    """Within a stage: writes the text once, if the work is slow already or becomes so before the block ends."""
    work = _open_work() or _Work(monotonic())
    try:
        work.news = None if work.stages and work.stages[-1].share is not None else news  # one of many
        if work.is_slow():
            _display.refresh()
        yield
    finally:
        work.news = None


def write_line(text: str) -> None:
    """To standard error if there is one, clear of the bar."""
    with _display.lock:
        _display.erase_bar()
        _write(f"{text}\n")


def _write(text: str) -> None:
    with suppress(*_UNWRITABLE):
        sys.stderr.write(text)
        sys.stderr.flush()


def _open_work() -> _Work | None:
    work = getattr(_display.of_thread, "work", None)
    return work if work and work.stages else None


def _is_worker_process() -> bool:
    processes = sys.modules.get("multiprocessing.process")  # a worker has imported it
    return processes is not None and processes.parent_process() is not None


def _terminal_columns() -> int:
    with suppress(*_UNWRITABLE):
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    return 80
