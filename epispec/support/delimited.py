"""Delimited text as rows of cells, whichever delimiter it was saved with."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from epispec.errors import InputError, Place

Row = tuple[int, list[str]]  # its line, and its cells
Block = tuple[Sequence[int], Sequence[list[str]]]  # the same for many rows, whose cells are not yet clean

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_CHARACTERS = 60_000
_PIECE_CHARACTERS = 60_000
_BLOCK_CELLS, _FEWEST_ROWS = 2_000, 200
_RULER = re.compile(r"^(?=.*(?:[-=]{3}|-:?[ \t]*\|))[-=:+| \t]+$", re.MULTILINE)
_ALL_BYTES = bytes(range(256))
_DECLARED = re.compile(r'"?sep=(.)"?\n')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


class Grid(Sequence[list[str]]):
    """Rows of one length, in a single list: a list for each would take longer than all the rest of the reading."""

    def __init__(self, cells: list[str], width: int) -> None:
        self.cells, self.width = cells, width

    def __len__(self) -> int:
        return len(self.cells) // self.width

    def __getitem__(self, at: Any) -> Any:
        starts = range(0, len(self.cells), self.width)[at]
        if isinstance(starts, range):
            return [self.cells[start : start + self.width] for start in starts]
        return self.cells[starts : starts + self.width]


def columns_of(rows: Sequence[list[str]]) -> list[Sequence[str]]:
    """Empty unless the rows have one length."""
    if isinstance(rows, Grid):
        return [rows.cells[at :: rows.width] for at in range(rows.width)]
    return list(zip(*rows, strict=True)) if len(set(map(len, rows))) == 1 else []


def clean(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_INVISIBLE)).strip()


def find_delimiter(text: str) -> str:
    """The one that splits the most lines, the header among them, into the same number of cells."""
    if declared := _DECLARED.match(text):
        return declared[1]
    sample = text[:_SAMPLE_CHARACTERS]

    def agreement(delimiter: str) -> int:
        rows = csv.reader(io.StringIO(sample), delimiter=delimiter, skipinitialspace=True)
        widths = Counter(len(row) for row in itertools.islice(rows, 300) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)  # on a tie the earlier wins: commas may be decimal marks
    return " " if agreement(" ") > 2 * agreement(best) + 1 else best


def split_rows(text: str, file: str, delimiter: str) -> Iterator[Row]:
    """Each row that holds anything, with the line on which it starts."""
    for lines, rows in split_blocks(text, file, delimiter):
        yield from filled_rows(zip(lines, rows, strict=True))


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    return ((line, cells) for line, row in rows if any(cells := [clean(cell) for cell in row]))


def split_blocks(text: str, file: str, delimiter: str) -> Iterator[Block]:
    """All the rows, some hundreds at a time."""
    start, line = (declared.end(), 2) if (declared := _DECLARED.match(text)) else (0, 1)
    last_quote, is_ruled = text.rfind('"', start), bool(_RULER.search(text[:_SAMPLE_CHARACTERS]))
    while start < len(text):
        # Up to the last quotation mark, a line's end need not be a row's.
        stop = _line_end(text, max(start, last_quote) + _PIECE_CHARACTERS)
        pieces, count = _pieces(text, start, stop, is_ruled), text.count("\n", start, stop) + 1
        if last_quote < start and (grid := _grid(piece := "".join(pieces), delimiter)):
            yield range(line, line + count), grid
        else:
            yield from _parsed([piece] if last_quote < start else pieces, range(line, line + count), file, delimiter)
        start, line = stop + 1, line + count


def _line_end(text: str, at: int) -> int:
    found = text.find("\n", at)
    return len(text) if found < 0 else found


def _pieces(text: str, start: int, stop: int, is_ruled: bool) -> Iterator[str]:
    """Whole lines, since a stream of all the text would copy it at four bytes a character."""
    while start <= stop:
        piece = text[start : min(stop, _line_end(text, start + _PIECE_CHARACTERS))]
        start += len(piece) + 1
        yield (_without_markdown(piece) if is_ruled else piece) + "\n"


def _grid(piece: str, delimiter: str) -> Grid | None:
    """For lines without quotation marks, if all have as many cells."""
    if delimiter == " " or not delimiter.isascii() or len(piece) > csv.field_size_limit():
        return None
    marks = piece.encode().translate(None, _ALL_BYTES.translate(None, f"{delimiter}\n".encode()))
    width = marks.index(b"\n") + 1
    if marks != marks[:width] * (len(marks) // width):
        return None
    return Grid(piece[:-1].replace("\n", delimiter).split(delimiter), width)


def _parsed(pieces: Iterable[str], lines: range, file: str, delimiter: str) -> Iterator[Block]:
    # A last, blank line is a row of its own, unless a quotation is still open.
    source = itertools.chain.from_iterable(map(io.StringIO, itertools.chain(pieces, "\n")))
    reader, size = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=False), _FEWEST_ROWS
    hint = "Look for a quotation mark that is never closed."
    while (first := lines.start + reader.line_num) <= lines.stop:
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(reader, size))
        except csv.Error as error:
            place = Place(file, _first_lines(first, rows)[-1])
            raise InputError("E400", f"the table cannot be read: {error}", hint, place) from None
        stop = lines.start + reader.line_num
        starts = range(first, stop) if stop - first == len(rows) else _first_lines(first, rows)[:-1]
        if stop > lines.stop and rows[-1] and "\n" in rows[-1][-1].rstrip():
            raise InputError("E400", "a quotation runs to the end of the file", hint, Place(file, starts[-1]))
        size = max(_FEWEST_ROWS, _BLOCK_CELLS // max(1, *map(len, rows[-2:])))
        yield starts, rows


def _without_markdown(text: str) -> str:
    return re.sub(r"(\*\*|`)([^*`|\n]+)\1", r"\2", _RULER.sub("", text))


def _first_lines(first: int, rows: list[list[str]]) -> list[int]:
    """Of each row, and of the next. A quoted cell may span lines."""
    return list(itertools.accumulate((1 + "".join(row).count("\n") for row in rows), initial=first))
