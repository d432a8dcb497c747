"""Reads the columns of forecasts and of their truth, where there is no model to say what they mean."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epispec.data.io.numerals import Numerals
from epispec.data.io.sources import read_table
from epispec.data.io.table import Table
from epispec.data.table_options import TableOptions
from epispec.errors import InputError, Place, listed, quoted

_ESCAPED = ("'=", "'+", "'-", "'@")  # as our own CSV keeps a label from running as a formula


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
    try:
        return table.numbers(column)
    except InputError as error:
        if error.faults[0].code != "E403":
            raise
    texts = table.texts(column)
    unread = {text for text in set(texts) if not _is_number(text, table)}
    rows = np.flatnonzero([text in unread for text in texts])
    table.notes.append(
        f"{table.file}: not a number under {quoted(table.header[column])}, on {table.lines_text(rows)}: "
        f"{listed(map(quoted, sorted(unread)), 3)}"
    )
    blanked = texts.copy()
    blanked[rows] = ""
    return replace(table, columns=[*table.columns[:column], blanked, *table.columns[column + 1 :]]).numbers(column)


def _is_number(text: str, table: Table) -> bool:
    with suppress(InputError):
        marks = Numerals(table.decimal, lambda: {"."}, table.delimiter)
        marks.read(np.array([text], dtype=object), "", lambda _: table.place())
        return True
    return False
