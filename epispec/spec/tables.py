"""The table files that a spec names. Their text is kept, for the cache's key and for the generated module."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from epispec.errors import InputError, Place, quoted, suggest
from epispec.spec import limits
from epispec.spec.document import Node
from epispec.support.delimited import find_delimiter, split_rows

Opener = Callable[[str], tuple[str, str]]  # a path as the spec gives it, to its name in messages and its text

_SHORT_CELL = 5  # characters


@dataclass(frozen=True)
class Sheet:
    file: str
    delimiter: str
    header: list[str]
    rows: list[tuple[int, list[str]]]

    def place(self, line: int) -> Place:
        cells = next((cells for at, cells in self.rows if at == line), self.header)
        return Place(self.file, line, 0, self.delimiter.join(cells))

    def column(self, name: Node) -> int:
        matches = [at for at, title in enumerate(self.header) if title == name.text]
        matches = matches or [at for at, title in enumerate(self.header) if title.lower() == name.text.lower()]
        if len(matches) != 1:
            message = f"{self.file} has {'more than one' if matches else 'no'} column {quoted(name.text)}"
            raise InputError("E150", message, suggest(name.text, self.header), name.place())
        return matches[0]

    def number(self, line: int, cell: str) -> float:
        # With semicolons a comma is the decimal mark. Elsewhere 1,234 could mean two things.
        decimal = self.delimiter == ";" or not re.fullmatch(r"-?[1-9]\d{0,2},\d{3}", cell)
        try:
            number = float(cell.replace(",", ".") if decimal else cell)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            hint = "Fill every cell with a plain number, without thousands separators."
            raise InputError("E150", f"{quoted(cell)} is not a number", hint, self.place(line))
        return number


class Tables:
    def __init__(self, opener: Opener) -> None:
        self.opener = opener
        self.texts: dict[str, str] = {}
        self._sheets: dict[str, Sheet] = {}

    def open(self, path: Node) -> Sheet:
        if path.text not in self._sheets:
            try:
                file, self.texts[path.text] = self.opener(path.text)
            except InputError as error:
                fault = error.faults[0]
                hint = f"{fault.hint} Paths are relative to the spec."
                raise InputError(fault.code, f"{quoted(path.text)}: {fault.message}", hint, path.place()) from None
            if sum(map(len, self.texts.values())) > limits.TABLE_BYTES:
                message = f"the spec's tables hold more than {limits.TABLE_BYTES / 1e6:g} MB in all"
                raise InputError("E102", message, "Keep only the rows and columns that it uses.", path.place())
            if sum(text.count("\n") for text in self.texts.values()) > limits.TABLE_ROWS:
                message = f"the spec's tables have more than {limits.TABLE_ROWS:,} rows in all"
                raise InputError("E102", message, "Keep only the rows that it uses.", path.place())
            self._sheets[path.text] = read_sheet(file, self.texts[path.text])
        return self._sheets[path.text]


def read_sheet(file: str, text: str) -> Sheet:
    delimiter = find_delimiter(text)
    # Labels and short numbers recur, and a string of its own for each would take twenty times the file's size.
    shared: dict[str, str] = {}
    rows = [
        (line, [shared.setdefault(cell, cell) if len(cell) < _SHORT_CELL else cell for cell in cells])
        for line, cells in split_rows(text, file, delimiter)
        if not cells[0].startswith("#")
    ]
    if len(rows) < 2:
        raise InputError("E150", "the table has no rows", "It needs a header and rows below it.", Place(file))
    if all(len(cells) == len(rows[0][1]) + 1 for _, cells in rows[1:]):  # R leaves out the corner above row names
        rows[0][1].insert(0, "")
    sheet = Sheet(file, delimiter, rows[0][1], rows[1:])
    for line, cells in sheet.rows:
        if len(cells) != len(sheet.header):
            message = f"the row has {len(cells)} cells, and the header has {len(sheet.header)}"
            raise InputError("E150", message, "Give every row a cell under each heading.", sheet.place(line))
    return sheet
