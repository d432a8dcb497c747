"""A pandas DataFrame or Series as a table, whatever its types and its index."""

from collections.abc import Collection
from typing import Any

import numpy as np

from epispec.data.io.dates import looks_dated
from epispec.data.io.numerals import written
from epispec.data.io.table import Table
from epispec.errors import InputError, Place
from epispec.support.delimited import clean
from epispec.support.names import folded

FRAME = "the DataFrame"


def is_frame(source: Any) -> bool:
    """Tables of Polars and Arrow can become one."""
    return hasattr(source, "iloc") or hasattr(source, "to_pandas")


def read_frame(source: Any, wanted: Collection[str]) -> Table:
    frame = source if hasattr(source, "iloc") else source.to_pandas()
    frame = frame.to_frame() if frame.ndim == 1 else frame
    header, columns = [_title(name, wanted) for name in frame.columns], [_column(own) for _, own in frame.items()]
    for level, name in reversed(list(enumerate(frame.index.names))):
        cells = _column(frame.index.get_level_values(level).to_series())
        title = _title_of_index(cells, level, header, wanted) if name is None else _title(name, wanted)
        if title and title not in header:
            header, columns = [title, *header], [cells, *columns]
    blank = np.logical_and.reduce([cells == "" if cells.dtype.kind == "O" else cells != cells for cells in columns])
    if np.all(blank):
        raise InputError("E400", "the table has no rows", "Give it some.", Place(FRAME))
    table = Table(FRAME, header, columns, np.arange(len(frame)) + 1)
    return table.rows(~blank) if blank.any() else table


def _title(name: Any, wanted: Collection[str]) -> str:
    """A pivot table has several levels of titles, of which one may be a date or a name that is wanted."""
    parts = [text for part in (name if isinstance(name, tuple) else [name]) if (text := clean(str(part)))]
    telling = [part for part in parts if looks_dated(part)] or [part for part in parts if folded(part) in wanted]
    return telling[-1] if telling else " ".join(parts)


def _title_of_index(cells: np.ndarray, level: int, header: list[str], wanted: Collection[str]) -> str | None:
    """For one without a name. Numbers there may be the rows' old places, so they are taken only on request."""
    is_text = cells.dtype.kind == "O" and len(cells)
    if not level and "index" in wanted and "index" not in header:
        return "index"
    if cells.dtype.kind in "Mm" or (is_text and looks_dated(cells[0])):
        is_free = not {"time", "date"} & {folded(title) for title in header}
        return ("time" if cells.dtype.kind == "m" else "date") if is_free else None
    return f"Unnamed: {level}" if is_text else None


def _column(series: Any) -> np.ndarray:
    import pandas as pd

    kind, is_numpy = series.dtype.kind, isinstance(series.dtype, np.dtype)
    if kind == "M":
        moments = series if is_numpy or isinstance(series.dtype, pd.DatetimeTZDtype) else series.astype(object)
        return pd.DatetimeIndex(moments).tz_localize(None).to_numpy("datetime64[s]")
    if kind == "m":
        return pd.TimedeltaIndex(series.astype(object)).to_numpy()
    if kind in "iufb":
        if is_numpy or not series.hasnans:
            return series.to_numpy(getattr(series.dtype, "numpy_dtype", None))
        return series.to_numpy(float, na_value=np.nan)
    try:
        which, distinct = series.factorize()  # what is missing becomes -1, which picks the last text
    except (TypeError, NotImplementedError):  # lists and the like
        which, distinct = np.arange(len(series)), series
    texts = (written(float(value)) if isinstance(value, float) else clean(str(value)) for value in distinct)
    return np.array([*texts, ""], dtype=object)[which]
