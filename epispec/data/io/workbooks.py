"""The table in a workbook: which sheet holds it, and what its merged cells and formulas mean."""

import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np
from openpyxl.utils import get_column_letter

from epispec.data.io.layout import HEAD_ROWS, as_block, find_header, header_score, table_of
from epispec.data.io.numerals import Numerals
from epispec.data.io.table import Flaw, Table, position_in
from epispec.data.io.xlsx import MOST_CELLS, Merged, Sheet, SheetRow, Workbook
from epispec.errors import InputError, Place, listed, log, quoted, suggest
from epispec.support.delimited import Block

_BLOCK_ROWS = 500
_HEAD_BYTES = 2_000_000
_HEADER_LEVELS = 4
_NO_VALUE = "the formula in cell {column}{{line}} has no stored value"
_RECALCULATE = "Open the workbook in a spreadsheet and save it, which stores the values."
_MERGED = "cell {column}{{line}} is merged with others, so it is not clear what its number counts"
_UNMERGE = "Unmerge the cells. Put a count for several rows in the last of them, with 'period: since_previous'."


def read_workbook(content: bytes, file: str, wanted: Collection[str], sheet: str | None) -> Table:
    try:
        book = Workbook(content, file)
        return _SheetReader(book, _chosen_sheet(book, wanted, sheet), wanted).table()
    except (InputError, MemoryError):
        raise
    except Exception as error:  # whatever the readers of zip, XML and numbers raise
        message = f"this is not a workbook that can be read ({type(error).__name__})"
        raise InputError("E003", message, "Save it again as .xlsx or CSV.", Place(file)) from None


def _chosen_sheet(book: Workbook, wanted: Collection[str], name: str | None) -> Sheet:
    """A hidden sheet is often an old copy, so it is read only on request."""
    titles, place = [sheet.title for sheet in book.sheets], Place(book.file)
    if name is not None:
        if (at := position_in(name, titles)) < 0:
            raise InputError("E413", f"there is no sheet {quoted(name)}", suggest(name, titles), place)
        return book.sheets[at]
    if len(titles) == 1:
        return book.sheets[0]
    scores = {sheet: _score(book, sheet, wanted) for sheet in book.sheets}
    most = max((score for sheet, score in scores.items() if not sheet.is_hidden), default=-1)
    rivals = [sheet for sheet, score in scores.items() if score >= most]
    shown = [sheet for sheet in rivals if not sheet.is_hidden]
    if max(scores.values()) >= 0 and (len(shown) != 1 or (most <= 0 and max(scores.values()) > most)):
        names = listed(quoted(sheet.title) + " (hidden)" * sheet.is_hidden for sheet in rivals)
        raise InputError("E413", f"the sheets {names} could each be the table", "Choose one with --sheet.", place)
    hidden = [quoted(sheet.title) for sheet in rivals if sheet.is_hidden]
    log.info(
        f"{book.file}: reading the sheet {quoted(shown[0].title)}"
        + f", and not the hidden {listed(hidden)}; --sheet chooses another" * bool(hidden)
    )
    return shown[0]


def _score(book: Workbook, sheet: Sheet, wanted: Collection[str]) -> int:
    head = itertools.islice(book.rows(sheet, _HEAD_BYTES), HEAD_ROWS)
    return max((header_score(row.cells, wanted) for row in head), default=-1)


class _SheetReader:
    def __init__(self, book: Workbook, sheet: Sheet, wanted: Collection[str]) -> None:
        self.book, self.sheet, self.wanted, self.merged = book, sheet, wanted, sorted(book.survey(sheet.part))
        self.header: list[str] = []
        self.hidden, self.has_results = array("i"), False
        # By column, the lines of: formulas with no value, formulas whose value is 0, and values that cells share.
        self.unstored, self.zeros, self.shared = (defaultdict[int, array](lambda: array("i")) for _ in range(3))

    def table(self) -> Table:
        table = table_of(self._blocks(), self.book.file, self.wanted, ",")
        if self.book.awaits_calculation and not self.has_results:  # some libraries store 0 for every formula
            for column, lines in self.zeros.items():
                self.unstored[column] += lines
        flaws = defaultdict(list)
        for found, cause, hint in ((self.unstored, _NO_VALUE, _RECALCULATE), (self.shared, _MERGED, _UNMERGE)):
            for column, lines in found.items():
                named = cause.format(column=get_column_letter(column + 1))
                flaws[column].append(Flaw(np.array(lines), named, hint, spoils_labels=found is self.unstored))
        if len(hidden := np.intersect1d(self.hidden, table.lines)):
            table.notes.append(f"{table.file}: read the hidden rows on line {listed(hidden)} like the others")
        return replace(table, flaws=dict(flaws))

    def _blocks(self) -> Iterator[Block]:
        rows = self.book.rows(self.sheet)
        if not (head := list(itertools.islice(rows, HEAD_ROWS))):
            return
        titles, header, below = self._split(head)
        for column in header.formulas:
            if header.formulas[column] is None:
                message = _NO_VALUE.format(column=get_column_letter(column + 1)).format(line=header.line)
                raise InputError("E419", message, _RECALCULATE, Place(self.book.file, header.line))
        self.header, width = header.cells, len(header.cells)
        yield as_block([(row.line, row.cells) for row in (*titles, header)])
        body = self._filled(itertools.chain(below, rows))
        while block := list(itertools.islice(body, _BLOCK_ROWS)):  # cells past the last title are remarks
            yield as_block([(row.line, row.cells[:width]) for row in block])

    def _split(self, head: list[SheetRow]) -> tuple[list[SheetRow], SheetRow, list[SheetRow]]:
        """The rows above the header, the header, and those below. Merged cells can make one header of several rows."""
        found = head[find_header([(row.line, row.cells) for row in head], self.wanted)]
        line, titles = found.line, [title for title in found.cells if title]
        spans = [own for own in self.merged if own.top <= line <= own.bottom < own.top + _HEADER_LEVELS]
        if len(set(titles)) < len(titles):  # the row above may name groups of them
            spans += [own for own in self.merged if own.top == own.bottom == line - 1]
        top, bottom = min([line, *(own.top for own in spans)]), max([line, *(own.bottom for own in spans)])
        levels = [row for row in head if top <= row.line <= bottom]
        header = levels[0] if len(levels) == 1 else self._one_header(levels)
        return [row for row in head if row.line < top], header, [row for row in head if row.line > bottom]

    def _one_header(self, levels: list[SheetRow]) -> SheetRow:
        """A column has its lowest title, and those above it too if that one is not unique."""
        width = max(len(row.cells) for row in levels)
        grid = {row.line: row.cells + [""] * (width - len(row.cells)) for row in levels}
        for own in self.merged:
            if own.top in grid and own.left < width:
                cells = grid[own.top]
                cells[own.left : own.right + 1] = [cells[own.left]] * len(cells[own.left : own.right + 1])
        stacks = [[title for title in stack if title] or [""] for stack in zip(*grid.values(), strict=True)]
        lowest = Counter(stack[-1] for stack in stacks)
        titles = [stack[-1] if lowest[stack[-1]] == 1 else " ".join(stack) for stack in stacks]
        formulas = {column: value for row in levels for column, value in row.formulas.items()}
        return SheetRow(levels[-1].line, False, titles, formulas)

    def _filled(self, rows: Iterable[SheetRow]) -> Iterator[SheetRow]:
        """A merged label or date belongs to each of its rows."""
        starting, running, filled = defaultdict(list), dict[int, tuple[Merged, str]](), 0
        for own in self.merged:
            starting[own.top].append(own)
        for row in rows:
            self._note_formulas(row)
            self.hidden.extend([row.line] * row.is_hidden)
            running = {column: own for column, own in running.items() if own[0].bottom >= row.line}
            for column, (own, text) in running.items():
                row.cells += [""] * (column + 1 - len(row.cells))
                row.cells[column] = text
                self._note_shared(column, text, own.top, row.line)
                if text == "=":
                    self.unstored[column].append(row.line)
            for own in starting.get(row.line, ()):
                if own.left < len(row.cells) and (text := row.cells[own.left]):
                    running[own.left] = own, text
                    if titled := [
                        at for at in range(own.left + 1, min(own.right + 1, len(self.header))) if self.header[at]
                    ]:
                        for column in (own.left, *titled):
                            self._note_shared(column, text, row.line)
                    filled += own.right - own.left
            if (filled := filled + max(len(row.cells), len(self.header))) > MOST_CELLS:
                raise self.book.too_large(f"the sheet has more than {MOST_CELLS:,} cells")
            yield row

    def _note_shared(self, column: int, text: str, *lines: int) -> None:
        if not Numerals.is_missing(text):
            self.shared[column].extend(lines)

    def _note_formulas(self, row: SheetRow) -> None:
        for column, value in row.formulas.items():
            if value in (None, "0"):
                (self.zeros if value else self.unstored)[column].append(row.line)
            else:
                self.has_results = True
