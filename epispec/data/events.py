"""Event logs: the time of every transition, in independent runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.data.counts import rows_by_label
from epispec.data.table import Table
from epispec.errors import InputError, Place, quoted, suggest
from epispec.model import Model


@dataclass(frozen=True)
class History:
    """One run, seen from `start` to `until`. Each event is of a kind: the transitions that it may have been."""

    times: np.ndarray
    kinds: np.ndarray
    start: float
    until: float
    initial: np.ndarray | None = None  # by default the spec's counts
    place: Callable[[int], Place | None] = lambda event: None


@dataclass(frozen=True)
class Events:
    histories: tuple[History, ...]
    kinds: tuple[tuple[int, ...], ...]
    notes: tuple[str, ...] = ()


def named_kinds(model: Model) -> tuple[tuple[int, ...], ...]:
    """The kinds of a log that names its transitions."""
    return tuple((transition,) for transition in range(len(model.transitions)))


def read_events(model: Model, table: Table, times: np.ndarray, until: float | None) -> Events:
    column, run = table.find("transition"), table.find("run")
    assert column is not None
    kinds = table.labels(column, model.transitions)
    for row in np.flatnonzero(kinds < 0)[:1]:
        name = table.texts(column)[row]
        message = f"{quoted(name)} is not a transition of the model"
        raise InputError("E410", message, suggest(name, model.transitions), table.place(row))
    for row in np.flatnonzero(times < model.start)[:1]:
        hint = "Set time.start in the spec to when the initial counts hold."
        raise InputError("E405", f"the event lies before the model's start, {model.start:g}", hint, table.place(row))

    def history(rows: np.ndarray) -> History:
        end = times[rows].max() if until is None else until
        rows = rows[np.argsort(times[rows], kind="stable")]
        rows = rows[times[rows] <= end]
        return History(times[rows], kinds[rows], model.start, end, place=lambda event: table.place(rows[event]))

    labels = table.texts(run) if run is not None else np.full(len(table), "")
    return Events(tuple(history(rows) for _, rows in rows_by_label(labels)), named_kinds(model))
