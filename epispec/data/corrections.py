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
    """Totals far out of line with both neighbours, such as a 0 for a blank: its row, and that of the false rise."""
    rows = np.flatnonzero(~np.isnan(totals))
    steps = np.diff(totals[rows])
    for at in np.flatnonzero(steps[:-1] * steps[1:] < 0).tolist():
        fall, net = -min(steps[at], steps[at + 1]), abs(steps[at] + steps[at + 1])
        usual = np.median(np.abs(np.delete(steps, [at, at + 1])[max(0, at - 3) : at + 3])) if len(steps) > 2 else 0
        if fall > _OUT_OF_LINE * max(usual, 2) and fall > 2 * net:
            yield rows[at + 1], rows[at + 1 + (steps[at] < 0)]


def holds_earlier_cases(rises: np.ndarray) -> bool:
    """Whether the first total is far more than one period would bring."""
    first, *following = rises[~np.isnan(rises)][:5].tolist() or [0]
    return bool(following) and first > _OUT_OF_LINE * max(*following, 2)
