"""A table as it was read: named columns of text or numbers that remember where each row came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epispec.data.io.columns import packed, spelt
from epispec.data.io.numerals import Numerals, marks_in
from epispec.errors import InputError, Place, listed, nearest, quoted
from epispec.support.names import folded

_MOST_LINES = 20


def position_in(name: str, known: Sequence[str]) -> int:
    """Of the exact match, else of the only loose one, else -1."""
    if name in known:
        return known.index(name)
    loose = [at for at, other in enumerate(known) if folded(other) == folded(name)]
    return loose[0] if len(loose) == 1 else -1


@dataclass(frozen=True)
class Flaw:
    """Cells of one column whose text does not say what they hold. They are refused only if they are used."""

    lines: np.ndarray
    cause: str  # with {line} for the first of them that is used
    hint: str
    spoils_labels: bool  # or only counts


@dataclass(frozen=True)
class Table:
    """A column is an array of numbers, of dates, of durations, or of text as `columns.packed` holds it."""

    file: str
    header: list[str]
    columns: list[np.ndarray]
    lines: np.ndarray
    delimiter: str = ","
    decimal: str | None = None  # as the user gave it
    notes: list[str] = field(default_factory=list)
    flaws: Mapping[int, Sequence[Flaw]] = field(default_factory=dict)  # by column
    was_wide: bool = False  # so a line has many rows, whose dates are in the first column
    by: int | None = None  # the column of the series' labels
    as_of: int | None = None  # that of the versions' dates

    @property
    def keys(self) -> list[int]:
        """Those two, which are never found as anything else."""
        return [at for at in (self.by, self.as_of) if at is not None]

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int | None = None) -> Place:
        if row is None or not self.lines[row]:
            return Place(self.file)
        cells = (spelt(column[row : row + 1])[0] for column in self.columns)
        return Place(self.file, int(self.lines[row]), 0, self.delimiter.join(cells))

    def lines_text(self, rows: np.ndarray) -> str:
        """For a message: 'line 3', or 'lines 3 and 8'."""
        rows = rows[np.argsort(self.lines[rows], kind="stable")]
        names = self.lines[rows[:_MOST_LINES]].tolist()
        if self.was_wide:
            names = [
                f"{line} ({date})" for line, date in zip(names, self.columns[0][rows].astype("M8[D]"), strict=False)
            ]
        more = [f"{len(rows) - _MOST_LINES} more"] * (len(rows) > _MOST_LINES)
        return f"line{'s' * (len(rows) > 1)} {listed([*names, *more], _MOST_LINES + 1)}"

    def rows(self, kept: np.ndarray) -> "Table":
        return replace(self, columns=[column[kept] for column in self.columns], lines=self.lines[kept])

    def repacked(self) -> "Table":
        """As if it had never had other rows, one of which may have made text of a column of numbers."""
        columns = [packed(spelt(own).tolist()) if own.dtype.kind in "OS" else own for own in self.columns]
        return replace(self, columns=columns)

    def find(self, name: str, rivals: Iterable[str] = ()) -> int | None:
        """The column of that name, in any letter case unless it is exactly the name of one of `rivals`."""
        matches = [at for at, title in enumerate(self.header) if title == name and at not in self.keys]
        matches = matches or [
            at for at, key in enumerate(self._folded) if key == folded(name) and self.header[at] not in rivals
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
    def _folded(self) -> list[str]:
        return ["" if at in self.keys else folded(title) for at, title in enumerate(self.header)]

    def check(self, column: int, as_counts: bool = False) -> None:
        for flaw in self.flaws.get(column, ()):
            for row in np.flatnonzero(np.isin(self.lines, flaw.lines) & (as_counts or flaw.spoils_labels))[:1]:
                raise InputError("E419", flaw.cause.format(line=self.lines[row]), flaw.hint, self.place(row))

    def texts(self, column: int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """As objects. What is missing is empty."""
        self.check(column)
        return spelt(self.columns[column][rows])

    def first_text(self, column: int) -> str:
        """Of the first cell that is not missing."""
        cells = self.columns[column]
        parts = (spelt(cells[at : at + 1000]) for at in range(0, len(cells), 1000))
        return next((text for part in parts for text in part if not Numerals.is_missing(text)), "")

    def groups(self, column: int | None) -> list[tuple[str, np.ndarray]]:
        """The rows of each value, in the order of the values, so that the order of the rows does not matter."""
        if column is None:
            return [("", np.arange(len(self)))]
        names, which = self.distinct(column)
        groups = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        return sorted(zip(names, groups, strict=True), key=lambda group: (len(group[0]), group[0]))

    def distinct(self, column: int, rows: np.ndarray | slice = slice(None)) -> tuple[list[str], np.ndarray]:
        """Its texts, in the order of the rows, and which of them each row has."""
        self.check(column)
        texts = spelt(self.columns[column][rows])
        numbers = {text: at for at, text in enumerate(dict.fromkeys(texts))}
        return list(numbers), np.fromiter(map(numbers.__getitem__, texts), int, len(texts))

    def labels(self, column: int, known: Sequence[str], what: str, blank: int | None = None) -> np.ndarray:
        """Each cell's position in `known`. An empty cell is `blank`, if that is allowed."""
        names, which = self.distinct(column)
        found = np.array([position_in(name, known) for name in names], dtype=int)
        for at in np.flatnonzero(found < 0):
            if blank is None or not Numerals.is_missing(names[at]):
                near = nearest(names[at], known)
                hint = f"Did you mean '{near}'?" if near else f"Choose from {listed(known)}."
                raise InputError(
                    "E410", f"{quoted(names[at])} is not {what}", hint, self.place(int(np.argmax(which == at)))
                )
            found[at] = blank
        return found[which]

    @cached_property
    def _marks(self) -> set[str]:
        texts = (spelt(column) for column in self.columns if column.dtype.kind in "OS")
        return marks_in(cell for column in texts for cell in set(column))

    def numbers(self, column: int, as_counts: bool = False) -> np.ndarray:
        """NaN where a value is missing."""
        self.check(column, as_counts)
        cells = self.columns[column]
        if cells.dtype.kind in "iufb":
            return cells.astype(float)
        return Numerals(self.decimal, lambda: self._marks, self.delimiter).read(cells, self.header[column], self.place)

    def numbers_in(self, rows: np.ndarray, column: int) -> np.ndarray:
        """Of these rows alone, though any other may show the decimal mark."""
        own = self.rows(rows)
        vars(own)["_marks"] = self._marks
        return own.numbers(column)

    def unused_note(self, used: Iterable[int | None], lacking: Sequence[str]) -> list[str]:
        """Lists the other columns, with a near match where one looks like a misspelling of a `lacking` name."""
        taken = {*used, *self.keys}
        names = [
            quoted(title) + (f" (did you mean '{near}'?)" if (near := nearest(title, lacking)) else "")
            for at, title in enumerate(self.header)
            if at not in taken and title and not title.startswith("Unnamed: ")
        ]
        names.sort(key=lambda name: "did you mean" not in name)
        return [f"{self.file}: columns not used: {listed(names, 20)}"] if names else []
