"""A table as it was read: named columns of text or numbers that remember where each row came from."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from epispec.data.io.numerals import Numerals, marks_in
from epispec.errors import InputError, Place, listed, nearest, quoted

_EVIDENCE_ROWS = 2_000


@lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """What is left of a name when letter case and spacing are set aside."""
    return re.sub(r"[\s_]+", "", name.casefold())


def position_in(name: str, known: Sequence[str]) -> int:
    """Of the exact match, else of the only loose one, else -1."""
    if name in known:
        return known.index(name)
    loose = [at for at, other in enumerate(known) if folded(other) == folded(name)]
    return loose[0] if len(loose) == 1 else -1


@dataclass(frozen=True)
class Table:
    """A column is an array of numbers, of dates, or of text objects."""

    file: str
    header: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    delimiter: str = ","
    decimal: str | None = None  # as the user gave it
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | None = None) -> Place:
        if row is None:
            return Place(self.file)
        cells = (str(column[row]) for column in self.columns)
        return Place(self.file, int(self.lines[row]), 0, self.delimiter.join(cells))

    def rows(self, kept: np.ndarray) -> "Table":
        return replace(self, columns=[column[kept] for column in self.columns], lines=self.lines[kept])

    def find(self, name: str, rivals: Iterable[str] = ()) -> int | None:
        """The column of that name, in any letter case unless it is exactly the name of one of `rivals`."""
        matches = [at for at, title in enumerate(self.header) if title == name]
        matches = matches or [
            at for at, key in enumerate(self._keys) if key == folded(name) and self.header[at] not in rivals
        ]
        if len(matches) > 1:
            raise InputError("E401", f"two columns are named {quoted(name)}", "Rename or remove one.", self.place())
        return matches[0] if matches else None

    def require(self, name: str, hint: str = "") -> int:
        column = self.find(name)
        if column is None:
            near = nearest(name, self.header)
            advice = f"Did you mean '{near}'?" if near else f"Its columns are {listed(map(quoted, self.header), 20)}."
            raise InputError(
                "E401", f"the table has no column {quoted(name)}", f"{advice} {hint}".strip(), self.place()
            )
        return column

    @cached_property
    def _keys(self) -> list[str]:
        return [folded(title) for title in self.header]

    def texts(self, column: int) -> np.ndarray:
        """As objects. Whole numbers have no decimals, and what is missing is empty."""
        cells = self.columns[column]
        if cells.dtype.kind == "O":
            return cells
        distinct, which = np.unique(cells, return_inverse=True)
        texts = ["" if cell != cell else str(cell).removesuffix(".0") for cell in distinct]
        return np.array(texts, dtype=object)[which]

    def groups(self, column: int | None) -> list[tuple[str, np.ndarray]]:
        """The rows of each value, in the order of the values, so that the order of the rows does not matter."""
        if column is None:
            return [("", np.arange(len(self)))]
        names, which = self._distinct(column)
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        return sorted(zip(names, groups, strict=True), key=lambda group: (len(group[0]), group[0]))

    def _distinct(self, column: int) -> tuple[list[str], np.ndarray]:
        numbers: dict[str, int] = {}
        which = np.fromiter((numbers.setdefault(text, len(numbers)) for text in self.texts(column)), int, len(self))
        return list(numbers), which

    def labels(self, column: int, known: Sequence[str], what: str, blank: int | None = None) -> np.ndarray:
        """Each cell's position in `known`. An empty cell is `blank`, if that is allowed."""
        names, which = self._distinct(column)
        found = np.array([position_in(name, known) for name in names], dtype=int)
        for at in np.flatnonzero(found < 0):
            if blank is None or not self._numerals.is_missing(names[at]):
                near = nearest(names[at], known)
                hint = f"Did you mean '{near}'?" if near else f"Choose from {listed(known)}."
                raise InputError(
                    "E410", f"{quoted(names[at])} is not {what}", hint, self.place(int(np.argmax(which == at)))
                )
            found[at] = blank
        return found[which]

    @cached_property
    def _numerals(self) -> Numerals:
        cells = (cell for column in self.columns if column.dtype.kind == "O" for cell in column[:_EVIDENCE_ROWS])
        return Numerals(self.decimal, marks_in(cells), self.delimiter)

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a value is missing."""
        cells = self.columns[column]
        if cells.dtype.kind in "iufb":
            return cells.astype(float)
        return self._numerals.read(self.texts(column), self.header[column], self.place)

    def unused_note(self, used: Iterable[int | None], lacking: Sequence[str]) -> list[str]:
        """Lists the other columns, with a near match where one looks like a misspelling of a `lacking` name."""
        taken = set(used)
        names = [
            quoted(title) + (f" (did you mean '{near}'?)" if (near := nearest(title, lacking)) else "")
            for at, title in enumerate(self.header)
            if at not in taken and title and not title.startswith("Unnamed: ")
        ]
        names.sort(key=lambda name: "did you mean" not in name)
        return [f"{self.file}: columns not used: {listed(names, 20)}"] if names else []
