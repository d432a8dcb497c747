"""Delimited text as rows of cells, whichever delimiter it was saved with."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from epispec.errors import InputError, Place

_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE_CHARACTERS = 60_000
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


def split_rows(text: str, file: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that holds anything, with the line on which it starts."""
    reader, line = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=False), 1
    if _DECLARED.match(text):
        next(reader)
        line += 1
    try:
        for row in reader:
            cells = [clean(cell) for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        hint = "Look for a quotation mark that is never closed."
        raise InputError("E400", f"the table cannot be read: {error}", hint, Place(file, line)) from None
