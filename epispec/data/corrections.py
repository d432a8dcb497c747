"""Agencies' corrections: counts below zero, and running totals that fall. Both become missing values."""

from collections.abc import Iterator

import numpy as np

_FEWEST_FALLS = 2
_REVISED_SHARE = 0.1  # of the largest total: falls that add up to less are revisions, however many
_OUT_OF_LINE = 3.0


def rises_of(totals: np.ndarray) -> np.ndarray:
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


def slips(totals: np.ndarray) -> Iterator[tuple[int, int]]:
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


def holds_earlier_cases(rises: np.ndarray) -> bool:
    """Whether the first total is far more than one period would bring."""
    first, *following = rises[~np.isnan(rises)][:5].tolist() or [0]
    return bool(following) and first > _OUT_OF_LINE * max(*following, 2)
