"""Means, standard deviations and quantiles of runs that arrive in blocks, in memory that does not grow."""

from collections.abc import Sequence

import numpy as np

from epispec.errors import ComputationError

QUANTILES = {"q025": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q975": 0.975}

_BINS_IN_ALL = 4_000_000


def bins_for(cells: int) -> int:
    return int(np.clip(_BINS_IN_ALL // max(cells, 1), 128, 4096))


class RunningSummary:
    """Keeps up to `bins` runs whole. Past that, each cell has a histogram that widens as it must.

    Quantiles are exact for whole numbers that span less than half the bins, else good to a bin's width.
    A cell that `may_lack` a finite value is infinite if it is so in every run, and unknown if it lacks one in some.
    """

    def __init__(
        self, shape: tuple[int, ...], whole: bool | Sequence[bool], may_lack: bool | Sequence[bool] = False
    ) -> None:
        self.shape, self.whole, cells = shape, np.broadcast_to(whole, shape).ravel(), int(np.prod(shape))
        self.bins, self.runs = bins_for(cells), 0
        self._mean, self._squares = np.zeros(cells), np.zeros(cells)
        self._may_lack = np.broadcast_to(may_lack, shape).ravel()
        self._lacks, self._is_infinite = np.zeros(cells, dtype=bool), np.ones(cells, dtype=bool)
        self._kept: list[np.ndarray] = []
        self._histogram: np.ndarray | None = None
        self._least, self._most = np.full(cells, np.inf), np.full(cells, -np.inf)
        self._left, self._width = np.zeros(cells), np.zeros(cells)

    def add(self, block: np.ndarray) -> None:
        block = block.reshape(len(block), -1)
        is_finite = np.isfinite(block)
        self._lacks |= ~is_finite.all(axis=0)
        if np.any(self._lacks & ~self._may_lack):
            raise ComputationError("E301", "an output is not a number in some run", "Leave out --summary to see where.")
        self._is_infinite &= block.min(axis=0) == np.inf
        block = np.where(is_finite, block, 0) if self._lacks.any() else block
        mean, runs = block.mean(axis=0), self.runs + len(block)
        shift = mean - self._mean
        self._squares += block.var(axis=0) * len(block) + shift**2 * (self.runs * len(block) / runs)
        self._mean += shift * (len(block) / runs)
        self._least, self._most = np.minimum(self._least, block.min(0)), np.maximum(self._most, block.max(0))
        self.runs = runs
        self._kept.append(block)
        if runs > self.bins:
            self._widen()
            while self._kept:
                self._count(self._kept.pop())

    @property
    def mean(self) -> np.ndarray:
        return self._shaped(self._mean)

    @property
    def sd(self) -> np.ndarray:
        variance = self._squares / (self.runs - 1) if self.runs > 1 else np.full_like(self._squares, np.nan)
        return np.where(self._lacks, np.nan, np.sqrt(variance)).reshape(self.shape)

    def quantiles(self) -> np.ndarray:
        """One array for each of QUANTILES, interpolated between runs as NumPy does."""
        levels = np.array(list(QUANTILES.values()))
        if self._histogram is None:
            return self._shaped(np.quantile(np.concatenate(self._kept), levels, axis=0))
        cumulative = self._histogram.cumsum(axis=1)
        found = []
        for rank in levels * (self.runs - 1):
            below, above = (self._ranked(cumulative, whole_rank) for whole_rank in (np.floor(rank), np.ceil(rank)))
            found.append(below + (above - below) * (rank % 1))
        return self._shaped(np.array(found))

    def _shaped(self, values: np.ndarray) -> np.ndarray:
        values = np.where(self._lacks, np.where(self._is_infinite, np.inf, np.nan), values)
        return values.reshape(*values.shape[:-1], *self.shape)

    def _ranked(self, cumulative: np.ndarray, rank: float) -> np.ndarray:
        bins = (cumulative <= rank).sum(axis=1)
        middle = self._left + (bins + 0.5) * self._width - 0.5 * self.whole
        return np.clip(middle, self._least, self._most)

    def _widen(self) -> None:
        """Widths are powers of two and edges are their multiples, so an old bin falls whole into a new one."""
        if self._histogram is None:
            self._histogram = np.zeros((len(self._mean), self.bins), np.int64)
        outgrown = (self._least < self._left) | (self._most >= self._left + self.bins * self._width)
        for cell in np.flatnonzero(outgrown):
            least, most = self._least[cell], self._most[cell]
            finest = 1.0 if self.whole[cell] else max(abs(most) * 1e-12, 1e-300)
            width = 2.0 ** np.ceil(np.log2(max(2 * (most - least) / self.bins, finest, self._width[cell])))
            left = (np.floor((least + most) / 2 / width) - self.bins // 2) * width
            used = np.flatnonzero(self._histogram[cell])
            moved = ((self._left[cell] + used * self._width[cell] - left) // width).astype(int)
            self._histogram[cell] = np.bincount(moved, self._histogram[cell, used], self.bins)
            self._left[cell], self._width[cell] = left, width

    def _count(self, block: np.ndarray) -> None:
        assert self._histogram is not None
        bins = np.minimum(((block - self._left) / self._width).astype(np.int64), self.bins - 1)
        bins += np.arange(block.shape[1]) * self.bins
        np.add.at(self._histogram.reshape(-1), bins.ravel(), 1)
