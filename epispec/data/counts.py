"""Tables of counts, as independent series in time order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.data.table import Table
from epispec.errors import InputError, Place, listed, nearest
from epispec.model import Model


@dataclass(frozen=True)
class Series:
    """`values[row, column]`, with NaN for what is missing."""

    label: str
    times: np.ndarray
    columns: tuple[str, ...]
    values: np.ndarray
    place: Callable[[int], Place | None] = lambda row: None


@dataclass(frozen=True)
class Counts:
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()


def read_counts(model: Model, table: Table, times: np.ndarray, until: float | None) -> Counts:
    known = (*model.compartments, *model.transitions)
    used = {name: at for name in known if (at := table.find(name)) is not None}
    time, run = table.find("time"), table.find("run")
    if not used:
        message = f"none of the columns {listed(table.header)} belongs to the model"
        raise InputError("E402", message, f"Name a column after one of {listed(known)}.", table.place())
    values = np.column_stack([table.numbers(at) for at in used.values()])
    labels = table.texts(run) if run is not None else np.full(len(table), "")
    series = tuple(
        _series(table, label, rows[times[rows] <= (np.inf if until is None else until)], times, tuple(used), values)
        for label, rows in rows_by_label(labels)
    )
    unused = [name for at, name in enumerate(table.header) if at not in (time, run, *used.values())]
    return Counts(series, _unused_note(table, unused, [name for name in known if name not in used]))


def rows_by_label(labels: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The rows of each label, with labels in the order in which they first appear."""
    names, first, which = np.unique(labels, return_index=True, return_inverse=True)
    groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [(str(names[at]), groups[at]) for at in np.argsort(first)]


def _series(
    table: Table, label: str, rows: np.ndarray, times: np.ndarray, columns: tuple[str, ...], values: np.ndarray
) -> Series:
    rows = rows[np.argsort(times[rows], kind="stable")]
    for at in np.flatnonzero(np.diff(times[rows]) == 0)[:1]:
        message = f"the time {times[rows[at]]:g} is given twice; it is also on line {table.lines[rows[at]]}"
        hint = "Remove one of the rows. Separate series need a 'run' column."
        raise InputError("E404", message, hint, table.place(rows[at + 1]))
    return Series(label, times[rows], columns, values[rows], lambda row: table.place(rows[row]))


def _unused_note(table: Table, unused: list[str], lacking: list[str]) -> tuple[str, ...]:
    if not unused:
        return ()
    names = [
        f"'{name}'" + (f" (did you mean '{near}'?)" if (near := nearest(name, lacking)) else "") for name in unused
    ]
    return (f"{table.file}: not used: {listed(names)}",)
