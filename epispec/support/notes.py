"""Keeps what is said of many series short."""

import logging
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from epispec.errors import listed, log

Notes = list[tuple[int, str]]  # the level of each, and its text

_MOST_NAMED = 60
_VARYING = re.compile(r"[-+]?\d[\d.,:e+%-]*")
_TELLING = 70  # letters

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


def names_text(labels: Iterable[str]) -> str:
    return f"series {listed(labels, _MOST_NAMED)}"


def by_kind(said: Iterable[tuple[str, str]], count: int) -> list[str]:
    """From pairs of a label and a warning, on `count` series: one warning for all that differ only in their numbers."""
    kinds: dict[str, dict[str, str]] = {}
    for label, warning in said:
        kinds.setdefault(_VARYING.sub("#", warning.replace(f"'{label}'", ""))[:_TELLING], {}).setdefault(label, warning)
    found = []
    for kind in kinds.values():
        (label, first), *others = kind.items()
        if any(warning != first for _, warning in others):
            found.append(f"series {label}: {first} Likewise {names_text(label for label, _ in others)}.")
        else:
            found.append(first if len(kind) == count > 1 else f"{names_text(kind)}: {first}")
    return found
