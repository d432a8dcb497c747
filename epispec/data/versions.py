"""`--as-of`: rows as versions of values, and what was known of them on some day."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from epispec.data.io.columns import spelt
from epispec.data.io.dates import evident_order
from epispec.data.io.table import Table
from epispec.data.stamps import Stamps
from epispec.data.table_options import TableOptions
from epispec.data.times import read_moments
from epispec.errors import InputError, quoted
from epispec.model import Model


class NeedsOrigin(Exception):
    """A number says nothing of dates until the model's start has one."""


def are_later(model: Model, moments: np.ndarray, known_on: Any) -> np.ndarray:
    """A mask of the dates or times that are surely after it. A date takes in its whole day."""
    stamps = Stamps(moments, ())
    if known_on is None:
        return np.zeros(len(moments), bool)
    if stamps.dated and not model.start_date and not isinstance(known_on, np.datetime64):
        raise NeedsOrigin
    return np.isfinite(moments) & ~stamps.within(model, "the origin", known_on, model.start_date)


def with_order_of_dates(table: Table, options: TableOptions) -> TableOptions:
    """The dates of the rows and those of their versions may show each other's order of day and month."""
    texts = (text for cells in table.columns if cells.dtype.kind == "O" for text in set(cells))
    return replace(options, dates=options.dates or evident_order(texts))


def published(table: Table, options: TableOptions) -> np.ndarray:
    """Each row's date or time of publication; NaT or NaN where that cannot be read."""
    assert table.as_of is not None
    columns, table = (table.as_of,), replace(table, flaws={})
    try:
        return read_moments(table, columns, options)[:, 0]
    except InputError as error:
        if error.faults[0].code == "E412":
            raise
    which, found = table.distinct(columns[0])[1], {}
    for at, row in enumerate(np.unique(which, return_index=True)[1]):
        with suppress(InputError):
            found[at] = read_moments(table.rows(np.array([row])), columns, options)[0, 0]
    dates = {at: own for at, own in found.items() if isinstance(own, np.datetime64)}
    moments = np.full(which.max() + 1, np.datetime64("NaT", "s") if dates else np.nan)
    moments[list(dates or found)] = list((dates or found).values())
    return moments[which]


def checked_published(table: Table, options: TableOptions) -> np.ndarray:
    assert table.as_of is not None
    table.check(table.as_of)
    moments, title = published(table, options), quoted(table.header[table.as_of])
    for row in np.flatnonzero(~np.isfinite(moments))[:1]:
        text = spelt(table.columns[table.as_of][row : row + 1])[0]
        message = f"{quoted(text)} under {title} is not a date" if text else f"the row has nothing under {title}"
        hint = "Give the date on which it was published, as 2020-03-31; or a number, if the times are numbers."
        raise InputError("E403", message, hint, table.place(row))
    return moments


def like_stamps(model: Model, table: Table, moments: np.ndarray, stamps: Stamps) -> np.ndarray:
    """The times of publication on the rows' own scale."""
    assert table.as_of is not None
    own, title, cells = Stamps(moments, ()), quoted(table.header[table.as_of]), table.columns[stamps.columns[0]]
    if own.dated and not stamps.dated and model.start_date:
        return own.on_clock(model, model.start_date)
    if own.dated != stamps.dated:
        kinds = ("dates", "numbers") if own.dated else ("numbers", "dates")
        message = f"{title} holds {kinds[0]}, and the rows' times are {kinds[1]}"
        raise InputError("E425", message, "Give both in one form, or choose other times with --time.", table.place())
    if not own.dated and cells.dtype.kind != "m" and np.any(table.numbers(stamps.columns[0]) != stamps.values):
        hint = "Give dates in both columns, or give the spec the time.unit of the rows."
        raise InputError("E425", f"it is not clear in which unit {title} counts", hint, table.place())
    return moments


def latest(
    table: Table, rows: np.ndarray, moments: np.ndarray, issued: np.ndarray, values: np.ndarray, labels: Sequence[int]
) -> np.ndarray:
    """A mask of each time's last version. The rows are one series', in order of time and then of publication."""
    same_time = moments[1:] == moments[:-1]
    differs = ((values[1:] != values[:-1]) & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))).any(axis=1)
    for at in np.flatnonzero(same_time & (issued[1:] == issued[:-1]) & differs)[:1]:
        message = f"this version is given twice, with another value on line {table.lines[rows[at]]}"
        hint = "Remove one of the rows, or correct its date of publication."
        pairs = (
            (table.header[column], table.texts(column, rows[at : at + 2]))
            for column in labels
            if table.columns[column].dtype.kind == "O"
        )
        for title, texts in [(title, texts) for title, texts in pairs if texts[0] != texts[1]][:1]:
            hint = f'Choose one series, as in --where "{title}={texts[0]}"'
            hint += f'; or read them all with --by "{title}".' if table.by is None else "."
        raise InputError("E426", message, hint, table.place(rows[at + 1]))
    return np.append(~same_time, True)
