"""Reads the columns of forecasts and of their truth, where there is no model to say what they mean."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from epispec.data.io.numerals import Numerals
from epispec.data.io.sources import read_table
from epispec.data.io.table import Table
from epispec.data.series import LARGEST
from epispec.data.table_options import TableOptions
from epispec.errors import InputError, Place, listed, quoted

_ESCAPED = ("'=", "'+", "'-", "'@")  # as our own CSV keeps a label from running as a formula
_MOST_BAD_TIMES = 100  # rows

_Times = TypeVar("_Times")


def open_table(source: Any, wanted: Iterable[str], options: TableOptions) -> Table:
    """Hubs also keep Parquet files."""
    if not (isinstance(source, str | Path) and Path(source).suffix.lower() == ".parquet" and Path(source).is_file()):
        return read_table(source, wanted, options.encoding, options.sheet, options.decimal)
    import pandas as pd

    try:
        frame = pd.read_parquet(Path(source))
    except (ImportError, OSError, ValueError) as error:
        cause = "pyarrow is not installed" if isinstance(error, ImportError) else "it is damaged"
        hint = "Save it as CSV" + ", or install pyarrow" * isinstance(error, ImportError) + "."
        raise InputError("E003", f"cannot read the Parquet file: {cause}", hint, Place(str(source))) from None
    return replace(read_table(frame, wanted), file=str(source))


def first_of(table: Table, titles: Iterable[str]) -> int | None:
    return next((column for title in titles if (column := table.find(title)) is not None), None)


def labels_in(table: Table, column: int) -> np.ndarray:
    names, which = table.distinct(column)
    return np.array([name[1:] if name.startswith(_ESCAPED) else name for name in names], dtype=object)[which]


def numbers_in(table: Table, column: int) -> np.ndarray:
    """A cell that is no number is NaN, and gets a note, so that it does not cost the other rows their scores."""
    is_text = np.zeros(len(table), dtype=bool)
    try:
        numbers = table.numbers(column)
    except InputError as error:
        if error.faults[0].code != "E403":
            raise
        texts, which = table.distinct(column)
        is_text = np.array([not _is_number(text, table) for text in texts])[which]
        numbers = np.full(len(table), np.nan)
        numbers[~is_text] = table.numbers_in(~is_text, column)
    if len(unread := np.flatnonzero(is_text | (np.abs(numbers) > LARGEST))):
        table.notes.append(
            f"{table.file}: not a number under {quoted(table.header[column])}, on {table.lines_text(unread)}: "
            f"{listed(map(quoted, dict.fromkeys(table.texts(column, unread))), 3)}"
        )
        numbers[unread] = np.nan
    return numbers


def _is_number(text: str, table: Table) -> bool:
    with suppress(InputError):
        marks = Numerals(table.decimal, lambda: {"."}, table.delimiter)
        marks.read(np.array([text], dtype=object), "", lambda _: table.place())
        return True
    return False


def with_times(table: Table, read: Callable[[Table], _Times]) -> tuple[Table, _Times]:
    """Leaves out a few rows whose times cannot be read, with a note. More than that is the table's fault."""
    kept, first = table, None
    while True:
        try:
            times = read(kept)
            break
        except InputError as error:
            fault, first = error.faults[0], first or error
            is_bad = kept.lines == (fault.place.line if fault.place and fault.code == "E403" else -1)
            if not is_bad.any() or len(table) - len(kept) >= min(_MOST_BAD_TIMES, len(table) // 2):
                raise first from None
            kept = kept.rows(~is_bad)
    if first is not None:
        lines = table.lines_text(np.flatnonzero(~np.isin(table.lines, kept.lines)))
        table.notes.append(f"{table.file}: left out {lines}. On the first, {first.faults[0].message}")
    return kept, times
