"""Event logs: the time of every transition, in independent runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.data.table import Table
from epispec.errors import InputError, Place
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
    of_people: bool = False  # from a line list


def named_kinds(model: Model) -> tuple[tuple[int, ...], ...]:
    """The kinds of a log that names its transitions."""
    return tuple((transition,) for transition in range(len(model.transitions)))


def read_events(model: Model, table: Table, times: np.ndarray, until: float | None) -> Events:
    kinds = table.labels(table.require("transition"), model.transitions, "a transition of the model")
    for row in np.flatnonzero(times < model.start)[:1]:
        hint = "Set time.start in the spec to when the initial counts hold."
        raise InputError("E405", f"the event lies before the model's start, {model.start:g}", hint, table.place(row))

    def history(rows: np.ndarray) -> History:
        end = times[rows].max() if until is None else until
        rows = rows[np.argsort(times[rows], kind="stable")]
        rows = rows[times[rows] <= end]
        return History(times[rows], kinds[rows], model.start, end, place=lambda event: table.place(rows[event]))

    return Events(tuple(history(rows) for _, rows in table.groups(table.find("run"))), named_kinds(model))
