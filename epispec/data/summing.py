"""`--sum`: adds up the rows that share a time."""

import re
from collections.abc import Sequence

import numpy as np

from epispec.data.io.table import Table, folded
from epispec.errors import InputError, listed, log, quoted

_TOTAL = re.compile(
    r"(grand)?totals?|(all|total)(ages?|agegroups|sexes|regions|areas|persons)?|overall|both(sexes)?|sum(me)?"
    r"|(ins)?gesamt|alle|totale|totaal|tous|todos|ensemble"
)
_CLOSE = 0.02
_MOST_TIMES = 0.9


def summed(
    table: Table, rows: np.ndarray, moments: np.ndarray, values: np.ndarray, labels: Sequence[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The place among `rows` of a row for each time, and the sums. The rows are in time order.

    `labels` are the columns that may say which part of the whole a row is.
    """
    kept, varying = np.arange(len(rows)), []
    for column in labels:
        names, which = table.distinct(column, rows[kept])
        time_of = np.unique(moments[kept], return_inverse=True)[1]
        if np.any((np.diff(time_of) == 0) & (np.diff(which) != 0)):
            varying.append(column)
            kept = kept[~np.isin(which, _totals_among(table, column, names, which, time_of, values[kept, 0]))]
    _, first, sizes = np.unique(moments[kept], return_index=True, return_counts=True)
    sums, file = np.add.reduceat(values[kept], first), table.file
    partly_blank = np.isnan(sums) & (np.add.reduceat(~np.isnan(values[kept]), first) > 0)
    blank_rows = rows[kept][(np.isnan(values[kept]) & np.repeat(partly_blank, sizes, axis=0)).any(axis=1)]
    if np.isnan(sums).all() and len(blank_rows):
        hint = "Write 0 where there was no case, or remove those rows."
        message = f"every time has a row without a value, so no sum is known: {table.lines_text(blank_rows)}"
        raise InputError("E402", message, hint, table.place(blank_rows[0]))
    if len(blank_rows):
        table.notes.append(f"{file}: a sum is missing where one of its parts is, on {table.lines_text(blank_rows)}")
    if len(short := rows[kept][first[sizes < sizes.max()]]):
        table.notes.append(
            f"{file}: {len(short)} times have fewer than {sizes.max()} rows, and the absent ones count as zero. "
            f"They are on {table.lines_text(short)}"
        )
    if len(negative := rows[kept][(values[kept] < 0).any(axis=1)]):
        table.notes.append(f"{file}: the negative counts on {table.lines_text(negative)} are added like the others")
    _note_repeats(table, rows[kept], moments[kept], varying)
    which_parts = f", by {listed(quoted(table.header[column]) for column in varying[:3])}" * bool(varying)
    log.info(f"{file}: added up as many as {sizes.max()} rows for each time{which_parts}")
    return kept[first], sums


def _totals_among(
    table: Table, column: int, names: list[str], which: np.ndarray, time_of: np.ndarray, values: np.ndarray
) -> list[int]:
    """The labels whose rows already hold the sum of the others. Adding them would count every case twice."""
    values, title = np.nan_to_num(values), table.header[column]
    totals = [at for at, name in enumerate(names) if _TOTAL.fullmatch(folded(name))]
    largest = int(np.argmax(np.bincount(which, values)))
    if not totals and len(names) > 2:
        own, rest = (np.bincount(time_of, values * ((which == largest) == side)) for side in (True, False))
        misses = np.abs(own - rest)[own > 0] / own[own > 0]
        if len(names) > 3 and len(misses) > 4 and np.mean(misses < 1e-9) >= _MOST_TIMES:
            totals = [largest]
        elif len(misses) > 1 and np.mean(misses < _CLOSE) >= _MOST_TIMES:
            table.notes.append(
                f"{table.file}: {quoted(names[largest])} is about the sum of the others under {quoted(title)}. If it "
                f'is their total, every case counts twice: use --where "{title}={names[largest]}"'
            )
    if len(totals) == len(names):
        return []
    for at in totals:
        table.notes.append(
            f"{table.file}: left {quoted(names[at])} out of the sum, as the total of the others under {quoted(title)}. "
            f'To read it alone, use --where "{title}={names[at]}"'
        )
    return totals


def _note_repeats(table: Table, rows: np.ndarray, moments: np.ndarray, varying: Sequence[int]) -> None:
    """Where nearly every row is its own part, two that are not may be one row given twice."""
    keys = [moments, *(table.distinct(column, rows)[1] for column in varying)]
    order = np.lexsort(keys)
    repeats = rows[order[1:][np.all([key[order][1:] == key[order][:-1] for key in keys], axis=0)]]
    if varying and 0 < len(repeats) < len(rows) / 4:
        table.notes.append(
            f"{table.file}: the time and the labels on {table.lines_text(repeats)} repeat those of another row, and "
            "both are added"
        )
