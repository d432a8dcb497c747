"""Opens a table: delimited text, a workbook or a DataFrame."""

import io
import itertools
import os
import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from epispec.data.io import layout
from epispec.data.io.table import Table, folded
from epispec.errors import InputError, Place, log
from epispec.support.bundled import BUNDLED
from epispec.support.delimited import clean, find_delimiter, split_rows
from epispec.support.files import decode, read_bytes

MOST_BYTES = 300_000_000
_LARGE = 1_000_000  # characters; past this, pandas reads the rows if they are regular
_EDGE = 50_000  # characters at each end in which titles and footnotes are looked for


def read_table(
    source: Any,
    wanted: Iterable[str],
    encoding: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """`wanted` are names that its header may hold."""
    if hasattr(source, "columns") and hasattr(source, "index"):
        return replace(_from_frame(source), decimal=decimal)
    if not isinstance(source, str | os.PathLike):
        raise InputError("E200", f"a {type(source).__name__} is not a table", "Give a path or a pandas DataFrame.")
    file, keys = str(source), {folded(name) for name in wanted}
    if not os.path.exists(source) and Path(source).name == file and (BUNDLED / "data" / file).is_file():
        log.info(f"reading the bundled table {file}")
        source = BUNDLED / "data" / file
    content = read_bytes(source, MOST_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "E003", "this is an old .xls workbook, or has a password", "Save it as .xlsx or CSV.", Place(file)
        )
    if content.startswith(b"PK\x03\x04"):
        from epispec.data.io.workbooks import read_workbook

        table = layout.table_of(read_workbook(content, file, keys, sheet, layout.MOST_UNTIDY_CELLS), file, keys, ",")
    else:
        text = decode(content, file, encoding)
        del content
        table = _from_text(text, file, keys, decimal)
    return replace(table, decimal=decimal)


def _from_text(text: str, file: str, wanted: Collection[str], decimal: str | None) -> Table:
    delimiter = find_delimiter(text)
    if (
        len(text) > _LARGE
        and decimal != ","
        and (table := _from_regular_text(text, file, wanted, delimiter)) is not None
    ):
        return table
    layout.check_untidy_size(text.count(delimiter) + text.count("\n"), file)
    return layout.table_of(list(split_rows(text, file, delimiter)), file, wanted, delimiter)


def _from_regular_text(text: str, file: str, wanted: Collection[str], delimiter: str) -> Table | None:
    """None unless the header is followed by plain rows to the end."""
    import pandas as pd

    head = list(itertools.islice(split_rows(text[:_EDGE], file, delimiter), layout.HEAD_ROWS))
    tail = list(split_rows(text[-_EDGE:].partition("\n")[2], file, delimiter))
    if len(head) < 2 or delimiter == " " or "\n#" in text:
        return None
    at = layout.find_header(head, wanted)
    line, width = head[at][0], len(head[at][1])
    if layout.count_footers(tail, width) or any(len(cells) != width for _, cells in head[at:-1]):
        return None
    if (cells := width * text.count("\n")) > 2 * len(text):  # most rows are short, and pandas would fill them up
        layout.check_untidy_size(cells, file)
    # Leading zeros belong to a label, and beside semicolons a point may separate thousands.
    as_text = re.search(rf"[\n{re.escape(delimiter)}] *\"?0[0-9]", text) or (delimiter != "," and "." in text)
    options: dict[str, Any] = {
        "header": None,
        "keep_default_na": False,
        "na_values": [""],
        "skip_blank_lines": False,
        "low_memory": False,
    }
    if [int(part) for part in pd.__version__.split(".")[:2]] < [3, 1]:  # from then on it is exact, and has no option
        options["float_precision"] = "round_trip"
    try:
        frame = pd.read_csv(
            io.BytesIO(text.encode()), sep=delimiter, skiprows=line, dtype=object if as_text else None, **options
        )
    except ValueError:
        return None
    if frame.shape[1] != width:
        return None
    table, notes = _from_frame(frame), layout.skipped_note(file, [line for line, _ in head[:at]])
    return replace(table, file=file, header=head[at][1], lines=table.lines + line, delimiter=delimiter, notes=notes)


def _from_frame(frame: Any) -> Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    elif frame.index.dtype.kind == "M" and not {"time", "date"} & {str(name).lower() for name in frame.columns}:
        frame = frame.rename_axis("date").reset_index()
    columns = [_column(column) for _, column in frame.items()]
    table = Table("the DataFrame", [clean(str(name)) for name in frame.columns], columns, np.arange(len(frame)) + 1)
    blank = np.logical_and.reduce(
        [column == "" if column.dtype.kind == "O" else column != column for column in columns]
    )
    if not len(table) or blank.all():
        raise InputError("E400", "the table has no rows", "Give it some.", table.place())
    return table.rows(~blank) if blank.any() else table


def _column(series: Any) -> np.ndarray:
    if series.dtype.kind == "M":
        return series.dt.tz_localize(None).to_numpy("datetime64[s]")
    if series.dtype.kind in "iufb":
        return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.to_numpy(float, na_value=np.nan)
    which, distinct = series.factorize()  # what is missing becomes -1, which picks the last text
    return np.array([*(clean(str(value)) for value in distinct), ""], dtype=object)[which]
