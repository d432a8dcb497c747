"""Numbers as people write them. Where 1,234 could mean two things, the rest of the table must say which."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from epispec.data.io.columns import spelt
from epispec.errors import InputError, Place, quoted

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "x", "-", "–", "—", ".", "..", "?"]
)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SPACED = re.compile(r"[-+]?\d{1,3}([ \u00a0\u202f\u2009'’]\d{3})+([.,]\d+)?")
_WRITTEN = {
    mark: re.compile(rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+|\d*)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?")
    for mark, other in (".,", ",.")
}


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for cell in cells:
        if ("." in cell or "," in cell) and cell[-1].isdigit():
            fitting = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(cell)]
            marks.update(fitting if len(fitting) == 1 else ())
    return marks


def written(number: float) -> str:
    """In a form that no locale reads otherwise."""
    text = repr(number).removesuffix(".0")
    return f"{text}0" if _EITHER_WAY.fullmatch(text) else text


def _plain(cell: str) -> str:
    cell = cell.removeprefix("'").replace("−", "-")
    cell = cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell


@dataclass(frozen=True)
class Numerals:
    chosen: str | None
    marks_in_table: Callable[[], set[str]]
    delimiter: str

    @staticmethod
    def is_missing(cell: str) -> bool:
        return cell.lower() in _MISSING

    def read(self, cells: np.ndarray, title: str, place: Callable[[int], Place]) -> np.ndarray:
        """`cells` are packed text."""
        if cells.dtype.kind == "S" and self.chosen != "," and (self.chosen or marks_in(spelt(cells[:100]))):
            return np.where(cells == b"", b"nan", cells).astype(float)  # plain numbers, one of which shows its mark
        cells = spelt(cells)
        texts = {cell: _plain(cell) for cell in dict.fromkeys(cells)}
        own = marks_in(texts.values())
        marks = {self.chosen} if self.chosen else own
        if not marks and any(map(_EITHER_WAY.fullmatch, texts.values())):
            marks = self.marks_in_table()
        numbers = {}
        for cell, text in texts.items():
            try:
                numbers[cell] = np.nan if self.is_missing(text) else self._number(text, marks, bool(own or self.chosen))
            except ValueError as error:
                code, cause, hint = error.args if len(error.args) == 3 else _NOT_A_NUMBER
                message = f"{quoted(cell)} under {quoted(title)} {cause}"
                raise InputError(code, message, hint, place(int(np.argmax(cells == cell)))) from None
        return np.fromiter(map(numbers.__getitem__, cells), float, len(cells))

    def _number(self, text: str, marks: set[str], marks_are_own: bool) -> float:
        if text.isascii() and text.isdigit():
            return float(text)
        if either := _EITHER_WAY.fullmatch(text):
            if not marks_are_own and either[1] == "." and self.delimiter == "," and "," not in marks:
                return float(text)
            if len(marks) != 1:
                readings = f"{float(text.replace(',', '.')):g} or {text.replace(either[1], '')}"
                raise ValueError("E412", f"could be {readings}", "Give the decimal mark: --decimal . or --decimal ,")
        for mark in marks if either or self.chosen else ".,":
            if _WRITTEN[mark].fullmatch(text):
                return float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        raise ValueError(*_NOT_A_NUMBER)


_NOT_A_NUMBER = ("E403", "is not a number", "Give a plain number. Leave a missing value blank, or write NA.")
