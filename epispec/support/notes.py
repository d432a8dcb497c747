"""Holds back what one thread logs, so that its caller can sum it up or drop it."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from epispec.errors import log

Notes = list[tuple[int, str]]  # the level of each, and its text

_held = threading.local()


def _is_let_through(record: logging.LogRecord) -> bool:
    if (notes := getattr(_held, "notes", None)) is not None:
        notes.append((record.levelno, record.getMessage()))
    return notes is None


log.addFilter(_is_let_through)


@contextmanager
def held_back() -> Iterator[Notes]:
    """What this thread logs meanwhile goes to the list instead."""
    outer, _held.notes = getattr(_held, "notes", None), []
    try:
        yield _held.notes
    finally:
        _held.notes = outer
