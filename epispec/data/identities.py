"""The names of nodes and people. 0, "0" and 0.0 are one name; "007" is not 7."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from epispec.data.io.table import Table
from epispec.errors import InputError, quoted

_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]{0,17}))(?:[.,](?!000$)0+)?")  # 1,000 is not 1


def identities_in(table: Table, column: int) -> np.ndarray:
    """Integers if all are, else text."""
    cells = table.columns[column]
    if cells.dtype.kind in "iu" or (
        cells.dtype.kind == "f" and np.all((cells == np.round(cells)) & (np.abs(cells) < 1e15))
    ):
        return cells.astype(np.int64, copy=False)
    import pandas as pd

    which, distinct = pd.factorize(table.texts(column))
    # Spreadsheets and our own CSV mark text with an apostrophe, and macOS stores accents apart from their letters.
    distinct = [unicodedata.normalize("NFC", text.removeprefix("'")) for text in distinct]
    if "" in distinct:
        row = int(np.argmax(table.texts(column) == ""))
        raise InputError(
            "E403", f"the row has no {quoted(table.header[column])}", "Give it one, or remove it.", table.place(row)
        )
    wholes = [_WHOLE.fullmatch(text) for text in distinct]
    if all(wholes):
        return np.array([int(match[1]) for match in wholes if match], np.int64)[which]
    return np.array([match[1] if match else text for match, text in zip(wholes, distinct, strict=True)], dtype=object)[
        which
    ]


def _alike(*arrays: np.ndarray) -> list[np.ndarray]:
    mixed = len({array.dtype.kind == "O" for array in arrays}) > 1
    return [array.astype(str).astype(object) if mixed and array.dtype.kind != "O" else array for array in arrays]


@dataclass(frozen=True)
class Identities:
    """Sorted, so that the order of a table's rows changes no result."""

    names: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    @classmethod
    def among(cls, *columns: np.ndarray) -> "Identities":
        import pandas as pd

        return cls(np.sort(pd.unique(np.concatenate(_alike(*columns)))))

    @classmethod
    def listed(cls, table: Table, column: int) -> "Identities":
        """For a table with a row for each."""
        names = identities_in(table, column)
        order = np.argsort(names, kind="stable")
        for at in np.flatnonzero(names[order][1:] == names[order][:-1])[:1]:
            message = f"{quoted(names[order[at]])} is also on line {table.lines[order[at]]}"
            raise InputError("E404", message, "Give each one a single row.", table.place(order[at + 1]))
        return cls(names[order])

    def find(self, names: np.ndarray) -> np.ndarray:
        """Positions, or -1."""
        import pandas as pd

        own, names = _alike(self.names, names)
        if own.dtype.kind != "O" and len(own) and own[-1] - own[0] == len(own) - 1:  # consecutive numbers
            return np.where((names >= own[0]) & (names <= own[-1]), names - own[0], -1).astype(np.int32)
        return pd.Index(own).get_indexer(names).astype(np.int32)

    def positions(self, table: Table, column: int, fault: str, hint: str) -> np.ndarray:
        names = identities_in(table, column)
        found = self.find(names)
        for row in np.flatnonzero(found < 0)[:1]:
            raise InputError("E415", f"the node {quoted(names[row])} {fault}", hint, table.place(row))
        return found
