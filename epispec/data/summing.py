"""Rows that share a time: `--sum` adds them up, and without it they are refused."""

import itertools
import re
from collections.abc import Collection, Sequence

import numpy as np

from epispec.data.io.table import Table
from epispec.data.parts import Parts
from epispec.data.times import is_dated
from epispec.errors import InputError, listed, log, quoted
from epispec.support.names import folded

_VERSIONS = re.compile(r"as.?of|version|vintage|issue|publi|release")
_MOST_TRIED = 5


def repeated_time(table: Table, rows: np.ndarray, moments: np.ndarray, labels: Sequence[int]) -> InputError:
    """The arguments are those of `summed`. The hint offers flags that leave one row for each time, if any do."""
    at, flags = int(np.argmax(moments[1:] == moments[:-1])), []
    other = _other_reading(table, rows, moments, labels)
    message, place = f"the time is given twice; it is also on line {table.lines[rows[at]]}", table.place(rows[at + 1])
    for column in labels:
        texts, which = table.distinct(column, rows)
        differing = np.flatnonzero((moments[1:] == moments[:-1]) & (which[1:] != which[:-1]))
        if len(differing) and 2 * np.sum(same := which == which[differing[0]]) >= len(np.unique(moments)):
            flags.append(f'--where "{table.header[column]}={texts[which[differing[0]]]}"')
            rows, moments = rows[same], moments[same]
    hint = "Remove one of the rows, or add them up with --sum. Separate series need a 'run' column."
    hint = hint if table.by is None else "Remove one of the rows, or add them up with --sum."
    if len(np.unique(moments)) == len(moments):
        hint = f"Choose one series, as in {' '.join(flags)}; or add them up with --sum."
    # A sum of versions would be wrong, so that reading comes first.
    hint = f"{other.lstrip()} If not, {hint[0].lower()}{hint[1:]}" if "are versions" in other else hint + other
    return InputError("E404", message, hint, place)


def _other_reading(table: Table, rows: np.ndarray, moments: np.ndarray, labels: Sequence[int]) -> str:
    """Offers --by, --as-of or both, where that would tell all the rows apart."""
    dated = [at for at in labels if is_dated(table, at) or _VERSIONS.search(folded(table.header[at]))]
    places = [at for at in labels if at not in dated and table.by is None]
    codes = {at: table.distinct(at, rows)[1] for at in (*dated, *places)}
    places = [at for at in places if 2 * (codes[at].max() + 1) <= len(rows)]  # others are values
    for columns in (
        *([at] for at in (*dated, *places)),
        *map(list, itertools.product(places[:_MOST_TRIED], dated[:_MOST_TRIED])),
    ):
        if not len(_repeats(moments, *(codes[at] for at in columns))):
            flags = " ".join(f'--{"as-of" if at in dated else "by"} "{table.header[at]}"' for at in columns)
            return f" If the rows are {listed('versions' if at in dated else 'series' for at in columns)}, add {flags}."
    return ""


def summed(
    table: Table,
    rows: np.ndarray,
    moments: np.ndarray,
    values: np.ndarray,
    labels: Sequence[int],
    names: Collection[str],
) -> tuple[np.ndarray, np.ndarray]:
    """The place among `rows` of a row for each time, and the sums. The rows are in time order.

    `labels` are the columns that may say which part of the whole a row is, text first. `names` are the model's.
    """
    kept, time_of = np.arange(len(rows)), np.unique(moments, return_inverse=True)[1]
    part_of, varying = np.zeros(len(rows), np.int64), []
    for column in labels:
        cells, which = table.distinct(column, rows[kept])
        if np.any((np.diff(time_of[kept]) == 0) & (np.diff(which) != 0)):
            if not len(_repeats(time_of[kept], part_of[kept])):
                break
            varying.append(quoted(table.header[column]))
            part_of[kept] = np.unique(part_of[kept] * len(cells) + which, return_inverse=True)[1]
            totals = Parts(table, column, cells, which, time_of[kept], np.nan_to_num(values[kept, 0])).checked(names)
            kept = kept[~np.isin(which, totals)]
    rows, values, time_of, part_of = rows[kept], values[kept], time_of[kept], part_of[kept]
    _, first, sizes = np.unique(time_of, return_index=True, return_counts=True)
    sums = np.add.reduceat(values, first)
    partly_blank = np.isnan(sums) & (np.add.reduceat(~np.isnan(values), first) > 0)
    blank = rows[(np.isnan(values) & np.repeat(partly_blank, sizes, axis=0)).any(axis=1)]
    if np.isnan(sums).all() and len(blank):
        message = f"every time has a row without a value, so no sum is known: {table.lines_text(blank)}"
        raise InputError(
            "E402", message, "Write 0 where there was no case, or remove those rows.", table.place(blank[0])
        )
    most = max(sizes.max(), len(np.unique(part_of)))
    repeats = _repeats(time_of, part_of) if varying else np.empty(0, int)
    if len(repeats) > len(rows) / 4 and len(_repeats(time_of, part_of, *values.T)) < len(repeats):
        repeats = repeats[:0]  # the labels do not tell all the parts apart
    for lines, note in (
        (blank, "a sum is missing where one of its parts is, on {}"),
        (
            rows[first[sizes < most]],
            f"the times on {{}} have fewer than {most} rows, and the absent ones count as zero",
        ),
        (rows[(values < 0).any(axis=1)], "the negative counts on {} are added like the others"),
        (rows[repeats], "the time and the labels on {} repeat those of another row, and both are added"),
    ):
        table.notes.extend([f"{table.file}: {note.format(table.lines_text(lines))}"] if len(lines) else [])
    log.info(
        f"{table.file}: added up as many as {sizes.max()} rows for each time"
        + f", by {listed(varying, 3)}" * bool(varying)
    )
    return kept[first], sums


def _repeats(*keys: np.ndarray) -> np.ndarray:
    """The rows whose keys are all those of an earlier one."""
    order = np.lexsort(keys[::-1])
    return order[1:][np.all([key[order][1:] == key[order][:-1] for key in keys], axis=0)]
