"""Finds the table among a file's rows: below any titles, and above any totals and footnotes."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from epispec.data.io.table import Table, folded
from epispec.errors import InputError, Place, listed

Row = tuple[int, list[str]]  # its line, and its cells

HEAD_ROWS = 100
MOST_UNTIDY_CELLS = 10_000_000
_TOTAL = re.compile(r"(grand )?totals?:?|sum(me)?|gesamt|insgesamt|totale?|totaal", re.IGNORECASE)
_NOTE = re.compile(
    r"#(?!N/A$|[A-Z/0_]+[!?]$)|[*†(\[©]|```$|(notes?|sources?|quelle|fonte|fuente)\b|[^\d]*[^\W\d]:|(\S+ ){3}",
    re.IGNORECASE,
)
# Not a numbered row, nor a spreadsheet's error such as #N/A or #DIV/0!, which is a cell to be mended.
_COMMENT = re.compile(r"#(?!\d|N/A$|[A-Z/0_]+[!?]$|#+$)")


def _title(cell: str) -> str:
    return " ".join(cell.lstrip("#").split())


def header_score(cells: Sequence[str], wanted: Collection[str]) -> int:
    return len({folded(_title(cell)) for cell in cells}.intersection(wanted))


def find_header(rows: Sequence[Row], wanted: Collection[str]) -> int:
    """The row with the most `wanted` names, which are folded; failing that, the first as wide as the table."""
    head = rows[:HEAD_ROWS]
    filled = [sum(map(bool, cells)) for _, cells in head]
    scores = [
        header_score(cells, wanted) * (count > 1 or max(filled) == 1)
        for (_, cells), count in zip(head, filled, strict=True)
    ]
    wide = next(at for at, count in enumerate(filled) if count >= min(max(filled), np.median(filled)))
    best = int(np.argmax(scores))
    # Rows of data can hold wanted names too, as a log's 'from' and 'to' do.
    return best if scores[best] and (scores[wide] == 0 or best <= wide) else wide


def count_footers(rows: Sequence[Row], width: int) -> int:
    """How many of the last rows are totals or notes."""
    footers = 0
    for at in range(len(rows) - 1, max(-1, len(rows) - HEAD_ROWS), -1):
        cells, apart = rows[at][1], at > 0 and rows[at][0] > rows[at - 1][0] + 1
        first, filled = next(cell for cell in cells if cell), sum(map(bool, cells))
        is_prose = re.search(r"[^\W\d]{2}", first) and " " in first and not first[0].isdigit()
        is_lone = width > 1 and (filled == 1 or len(cells) != width)
        if _TOTAL.fullmatch(first) or (_NOTE.match(first) and (is_lone or apart)) or (is_prose and is_lone and apart):
            footers = len(rows) - at
        elif not (is_prose and is_lone):  # such a row is a note only if one stands above it
            break
    return footers


def skipped_note(file: str, lines: Sequence[int]) -> list[str]:
    return [f"{file}: skipped the title, note or total on line {listed(lines)}"] if lines else []


def check_untidy_size(cells: int, file: str) -> None:
    if cells > MOST_UNTIDY_CELLS:
        message = f"a table with irregular rows is limited to {MOST_UNTIDY_CELLS:,} cells"
        raise InputError("E002", message, "Save it as plain CSV, with only the columns that you need.", Place(file))


def table_of(rows: list[Row], file: str, wanted: Collection[str], delimiter: str) -> Table:
    if not rows:
        raise InputError("E400", "the table is empty", "It needs a header and rows below it.", Place(file))
    at = find_header(rows, wanted)
    written, header = rows[at][1], [_title(cell) for cell in rows[at][1]]
    body = [row for row in rows[at + 1 :] if row[1] != written]  # joined files repeat their header
    end = len(body) - count_footers(body, len(header))
    comments = {line for line, cells in body[:end] if _COMMENT.match(cells[0])}
    skipped = sorted([*(line for line, _ in (*rows[:at], *body[end:])), *comments])
    body = [row for row in body[:end] if row[0] not in comments]
    if not body:
        raise InputError("E400", "the table has no rows", "It needs a header and rows below it.", Place(file))
    check_untidy_size(len(body) * len(header), file)  # short rows are filled up
    cells = np.full((len(body), len(header)), "", dtype=object)
    for filled, (line, row) in zip(cells, body, strict=True):
        if any(row[len(header) :]):
            message = f"the row has {len(row)} cells, and the header has {len(header)}"
            hint = 'Name every column, and quote a cell that holds the delimiter, such as "1,234".'
            raise InputError("E400", message, hint, Place(file, line, 0, delimiter.join(row)))
        filled[: len(row)] = row[: len(header)]
    lines = np.array([line for line, _ in body])
    return Table(file, header, list(cells.T), lines, delimiter, notes=skipped_note(file, skipped))
