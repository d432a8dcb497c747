"""The rows of an .xlsx workbook, as text."""

import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

import openpyxl

from epispec.data.io.layout import HEAD_ROWS, Row, header_score
from epispec.data.io.table import position_in
from epispec.errors import InputError, Place, listed, quoted, suggest
from epispec.support.delimited import clean

_MOST_UNPACKED = 300_000_000


def read_workbook(content: bytes, file: str, wanted: Collection[str], sheet: str | None, most_cells: int) -> list[Row]:
    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > _MOST_UNPACKED:
            message = f"the workbook unpacks to more than {_MOST_UNPACKED / 1e6:g} MB"
            raise InputError("E002", message, "Save the sheet as CSV.", Place(file))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            return list(_rows(_chosen_sheet(book, file, wanted, sheet, most_cells), file, most_cells))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        message = f"this is not a workbook that can be read ({type(error).__name__})"
        raise InputError("E003", message, "Save it again as .xlsx or CSV.", Place(file)) from None


def _chosen_sheet(book: Any, file: str, wanted: Collection[str], name: str | None, most_cells: int) -> Any:
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if (at := position_in(name, titles)) < 0:
            raise InputError("E413", f"there is no sheet {quoted(name)}", suggest(name, titles), Place(file))
        return book.worksheets[at]
    scores = [
        max(
            (header_score(cells, wanted) for _, cells in itertools.islice(_rows(sheet, file, most_cells), HEAD_ROWS)),
            default=-1,
        )
        for sheet in book.worksheets
    ]
    best = [title for title, score in zip(titles, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores) >= 0:
        raise InputError(
            "E413",
            f"the sheets {listed(map(quoted, best))} could each be the table",
            "Choose one with --sheet.",
            Place(file),
        )
    return book[best[0]]


def _rows(sheet: Any, file: str, most_cells: int) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
    seen = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (seen := seen + len(values) + 1) > most_cells:
            raise InputError("E002", f"the sheet has more than {most_cells:,} cells", "Save it as CSV.", Place(file))
        if any(cells := [_text(value) for value in values]):
            yield line, cells


def _text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float):
        return f"{value:.17e}" if not value.is_integer() else str(int(value))  # a form that no locale reads otherwise
    return "" if value is None else clean(str(value))
