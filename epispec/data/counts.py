"""Tables of counts, as independent series in time order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.data.table import Table
from epispec.errors import InputError, Place, listed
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
    used = {name: at for name in known if (at := table.find(name, known)) is not None}
    time, run = table.find("time"), table.find("run")
    if not used:
        message = f"none of the columns {listed(table.header)} belongs to the model"
        raise InputError("E402", message, f"Name a column after one of {listed(known)}.", table.place())
    values = np.column_stack([table.numbers(at) for at in used.values()])
    kept = times <= (np.inf if until is None else until)
    series = tuple(
        _series(table, label, rows[kept[rows]], times, tuple(used), values) for label, rows in table.groups(run)
    )
    return Counts(series, tuple(table.unused_note([time, run, *used.values()], [n for n in known if n not in used])))


def _series(
    table: Table, label: str, rows: np.ndarray, times: np.ndarray, columns: tuple[str, ...], values: np.ndarray
) -> Series:
    rows = rows[np.argsort(times[rows], kind="stable")]
    for at in np.flatnonzero(np.diff(times[rows]) == 0)[:1]:
        message = f"the time {times[rows[at]]:g} is given twice; it is also on line {table.lines[rows[at]]}"
        hint = "Remove one of the rows. Separate series need a 'run' column."
        raise InputError("E404", message, hint, table.place(rows[at + 1]))
    return Series(label, times[rows], columns, values[rows], lambda row: table.place(rows[row]))
