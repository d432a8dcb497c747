"""What a filter does at each time: a schedule of rows, each with its entries."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epispec.model.metadata import Counters

# The kinds of entry. Within a row they come in this order.
START = 0  # sets a cell as its series begins
EXACT = 1  # reads a sum of cells without error
MODELLED = 2  # reads one of the spec's observations
PEEK = 3  # predicts a sum of cells, and reads nothing
RESET = 4  # sets a counter


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """Rows are in time order within each series, and entries in row order."""

    times: np.ndarray  # by row
    restarts: np.ndarray  # whether a row begins a series
    row: np.ndarray  # by entry, as are the next three
    kind: np.ndarray
    target: np.ndarray  # which observation, or which of `sums`
    value: np.ndarray
    sums: Sequence[Sequence[int]]
    counters: Counters = ()

    @property
    def span(self) -> tuple[float, float]:
        return float(self.times.min()), float(self.times.max())

    @property
    def row_start(self) -> np.ndarray:
        """Row r has the entries from row_start[r] up to row_start[r + 1]."""
        return np.searchsorted(self.row, np.arange(len(self.times) + 1))

    @property
    def least_variance(self) -> np.ndarray:
        """That with which each entry is scored."""
        return np.zeros(len(self.value))

    @property
    def revisions(self) -> np.ndarray:
        """[2, entry]: a report's mean is multiplied by the first, and by a factor with the second as its variance."""
        return np.repeat([[1.0], [0.0]], len(self.value), axis=1)

    @property
    def is_unfinished(self) -> np.ndarray:
        """A mask of the entries that are still to be revised."""
        share, spread = self.revisions
        return (share != 1) | (spread != 0)

    @property
    def read(self) -> np.ndarray:
        """A mask of the entries that are data."""
        return (self.kind == EXACT) | (self.kind == MODELLED)
