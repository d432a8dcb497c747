"""Delimited text as rows of cells, whichever delimiter it was saved with."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from epispec.errors import InputError, Place

Row = tuple[int, list[str]]  # its line, and its cells
Block = tuple[Sequence[int], list[list[str]]]  # the same for many rows, whose cells are not yet clean

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_CHARACTERS = 60_000
_PIECE_CHARACTERS = 1_000_000
_BLOCK_CELLS, _FEWEST_ROWS = 20_000, 200
_RULER = re.compile(r"^(?=.*(?:[-=]{3}|-:?[ \t]*\|))[-=:+| \t]+$", re.MULTILINE)
_DECLARED = re.compile(r'"?sep=(.)"?\n')
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))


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
    lines = itertools.chain.from_iterable(map(io.StringIO, _pieces(text)))
    reader, size = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False), _FEWEST_ROWS
    hint, line_count = "Look for a quotation mark that is never closed.", text.count("\n") + 2
    if _DECLARED.match(text):
        next(reader)
    while (first := reader.line_num + 1) <= line_count:
        rows: list[list[str]] = []
        try:
            rows.extend(itertools.islice(reader, size))
        except csv.Error as error:
            place = Place(file, _first_lines(first, rows)[-1])
            raise InputError("E400", f"the table cannot be read: {error}", hint, place) from None
        is_one_each = reader.line_num - first + 1 == len(rows)
        starts = range(first, first + len(rows)) if is_one_each else _first_lines(first, rows)[:-1]
        if reader.line_num == line_count and rows[-1] and "\n" in rows[-1][-1].rstrip():
            raise InputError("E400", "a quotation runs to the end of the file", hint, Place(file, starts[-1]))
        size = max(_FEWEST_ROWS, _BLOCK_CELLS // max(1, *map(len, rows[-2:])))
        yield starts, rows


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, since a stream of all the text would copy it at four bytes a character.

    Then a blank line, which is a row of its own unless a quotation is still open.
    """
    start, is_ruled = 0, _RULER.search(text[:_SAMPLE_CHARACTERS])
    while start <= len(text):
        stop = text.find("\n", start + _PIECE_CHARACTERS)
        piece = text[start : stop if stop >= 0 else None]
        start += len(piece) + 1
        yield (_without_markdown(piece) if is_ruled else piece) + "\n"
    yield "\n"


def _without_markdown(text: str) -> str:
    return re.sub(r"(\*\*|`)([^*`|\n]+)\1", r"\2", _RULER.sub("", text))


def _first_lines(first: int, rows: list[list[str]]) -> list[int]:
    """Of each row, and of the next. A quoted cell may span lines."""
    return list(itertools.accumulate((1 + "".join(row).count("\n") for row in rows), initial=first))
