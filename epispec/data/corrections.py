"""Agencies' corrections: counts below zero, and running totals that fall. Both become missing values."""

from collections.abc import Iterator

import numpy as np

from epispec.data.io.table import Table
from epispec.errors import InputError
from epispec.model import Model

_FEWEST_FALLS = 2
_REVISED_SHARE = 0.1  # of the largest total: falls that add up to less are revisions, however many
_OUT_OF_LINE = 3.0


def correct(
    model: Model, table: Table, name: str, column: np.ndarray, rows: np.ndarray, kept: np.ndarray, is_total: bool
) -> np.ndarray:
    """Blanks the corrections, and turns totals into rises, in place. Returns a mask of the rows that reported.

    `column` has a value for each of the table's `rows`, and only those that are `kept` get a note.
    """
    observation, reported = model.metadata.observations.get(name), ~np.isnan(column)
    is_signed = observation and not (observation.distribution.is_discrete or observation.distribution.is_positive)
    if is_total or not (is_signed or name in model.sums):
        negative = column < 0
        if (negative & kept).any():
            where = table.lines_text(rows[negative & kept])
            table.notes.append(f"{table.file}: {name} is negative on {where}, and is taken as missing there")
        column[negative] = np.nan
    if is_total:
        reported = ~np.isnan(column)
        column[:] = _checked_rises(table, name, column, rows, kept)
    return reported


def _checked_rises(table: Table, name: str, totals: np.ndarray, rows: np.ndarray, kept: np.ndarray) -> np.ndarray:
    file, rises = table.file, _rises_of(totals)
    falls = rises < 0
    if (falls & kept).any() and cannot_be_totals(totals):
        message = f"{name} falls {falls.sum()} times in {np.isfinite(totals).sum()} rows, so it is no running total"
        hint = "If these are new cases, leave out --cumulative. Otherwise blank the totals that are wrong."
        raise InputError("E408", message, hint, table.place(rows[np.argmax(falls & kept)]))
    if (falls & kept).any():
        table.notes.append(
            f"{file}: the running total of {name} falls on {table.lines_text(rows[falls & kept])}, so the new "
            "cases there are taken as missing"
        )
    if slips := [slip for slip, rise in _slips(totals) if kept[rise]]:
        table.notes.append(
            f"{file}: the total of {name} on {table.lines_text(rows[slips])} is far out of line with its "
            "neighbours. If it is wrong, so is the rise beside it: leave it blank"
        )
    if _holds_earlier_cases(rises) and kept[first := np.argmax(~np.isnan(totals))]:
        table.notes.append(
            f"{file}: the first total of {name}, {totals[first]:g}, is far above the rises after it. It may hold "
            "cases from before the model's start: if so, set time.start in the spec to before the first of them"
        )
    return np.where(falls, np.nan, rises)


def _rises_of(totals: np.ndarray) -> np.ndarray:
    """From the last total that was given, and at first from zero."""
    given, rises = ~np.isnan(totals), np.full(len(totals), np.nan)
    rises[given] = np.diff(totals[given], prepend=0)
    return rises


def cannot_be_totals(totals: np.ndarray) -> bool:
    """New cases fall about as often as they rise, and by as much."""
    steps = np.diff(totals[~np.isnan(totals)])
    falls, changes = np.sum(steps < 0), np.count_nonzero(steps)
    if falls < _FEWEST_FALLS:
        return False
    fallen = -steps[steps < 0].sum() / np.nanmax(totals)
    return bool((3 * falls >= changes + 2 and fallen > _REVISED_SHARE) or (5 * falls > changes > 10 and fallen > 1))


def _slips(totals: np.ndarray) -> Iterator[tuple[int, int]]:
    """Totals far out of line with their neighbours, such as a 0 for a blank: its row, and that of the false rise."""
    rows = np.flatnonzero(~np.isnan(totals))
    given = totals[rows]
    steps, highest = np.diff(given), np.maximum.accumulate(given)
    regained = np.minimum(given[1:], highest[:-1]) - given[:-1]  # of each rise, what only makes up for a fall
    lost = np.minimum(steps, -np.append(steps[1:], 0))  # and what the next fall takes back
    for at in np.flatnonzero((steps > 0) & ((2 * regained > steps) | (3 * lost > 2 * steps))).tolist():
        others = np.delete(steps[max(0, at - 4) : at + 5], min(at, 4))
        usual = np.median(others[others > 0]) if np.any(others > 0) else 0
        if max(regained[at], lost[at]) > _OUT_OF_LINE * max(usual, 2):
            yield rows[at + (lost[at] > regained[at])], rows[at + 1]


def _holds_earlier_cases(rises: np.ndarray) -> bool:
    """Whether the first total is far more than one period would bring."""
    first, *following = rises[~np.isnan(rises)][:5].tolist() or [0]
    return bool(following) and first > _OUT_OF_LINE * max(*following, 2)
