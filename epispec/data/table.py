"""A table as it was read: named columns of text or numbers that remember where each row came from."""

import csv
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from epispec.errors import InputError, Place, log, quoted
from epispec.files import decode, read_bytes
from epispec.loading import BUNDLED

MOST_BYTES = 500_000_000
MISSING = ("", "NA")


@dataclass(frozen=True)
class Table:
    file: str
    header: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | None = None) -> Place:
        if row is None:
            return Place(self.file)
        return Place(self.file, int(self.lines[row]), 0, ",".join(str(column[row]) for column in self.columns))

    def find(self, name: str) -> int | None:
        return self.header.index(name) if name in self.header else None

    def texts(self, column: int) -> np.ndarray:
        return self.columns[column].astype(str)

    def labels(self, column: int, known: Sequence[str]) -> np.ndarray:
        """Each cell's position in `known`, or -1."""
        distinct, which = np.unique(self.texts(column), return_inverse=True)
        return np.array([known.index(text) if text in known else -1 for text in distinct], dtype=int)[which]

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a value is missing."""
        cells = self.columns[column]
        if cells.dtype.kind in "iuf":
            return cells.astype(float)
        numbers = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                numbers[row] = np.nan if cell in MISSING else float(cell)
            except (TypeError, ValueError):
                message = f"{quoted(cell)} under '{self.header[column]}' is not a number"
                raise InputError(
                    "E403", message, "Leave a missing value blank, or write NA.", self.place(row)
                ) from None
        return numbers


def read_table(source: Any) -> Table:
    if hasattr(source, "columns"):
        columns = [column.to_numpy() for _, column in source.items()]
        return Table("the DataFrame", [str(name) for name in source.columns], columns, np.arange(len(source)) + 1)
    if not isinstance(source, str | os.PathLike):
        raise InputError("E200", f"a {type(source).__name__} is not a table", "Give a path or a DataFrame.")
    if not os.path.exists(source) and Path(source).name == str(source) and (BUNDLED / "data" / source).is_file():
        log.info(f"reading the bundled table {source}")
        source = BUNDLED / "data" / source
    reader = csv.reader(io.StringIO(decode(read_bytes(source, MOST_BYTES), str(source))))
    rows = {reader.line_num: [cell.strip() for cell in row] for row in reader if row}  # noqa: B035
    if len(rows) < 2:
        raise InputError("E400", "the table has no rows", "It needs a header and rows below it.", Place(str(source)))
    header = rows.pop(min(rows))
    for line, row in rows.items():
        if len(row) != len(header):
            message = f"the row has {len(row)} cells, and the header has {len(header)}"
            raise InputError("E400", message, "Check the commas.", Place(str(source), line))
    return Table(str(source), header, list(np.array(list(rows.values()), dtype=object).T), np.array(list(rows)))
