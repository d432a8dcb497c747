"""One draw for each run, from that run's own stream, for code that works on NumPy arrays."""

from dataclasses import dataclass

import numpy as np

from epispec.jit import Floats, Frame, Words, kernel
from epispec.numerics import draws
from epispec.numerics.streams import WORDS, uniform

_BINOMIAL, _POISSON, _NORMAL, _UNIFORM = range(4)


class _Draws(Frame):
    family: int
    runs: int
    each: int  # draws for a run
    streams: Words
    out: Floats  # holds the size or the mean, and then the draw
    probability: Floats


@kernel
def _draw(job: _Draws) -> None:
    for run in range(job.runs):
        stream = job.streams[run * WORDS :]
        for at in range(run * job.each, (run + 1) * job.each):
            if job.family == _BINOMIAL:
                job.out[at] = draws.binomial(stream, job.out[at], job.probability[at])
            elif job.family == _POISSON:
                job.out[at] = draws.poisson(stream, job.out[at])
            elif job.family == _NORMAL:
                job.out[at] = draws.normal(stream, job.runs > 0)
            else:
                job.out[at] = uniform(stream)


@dataclass(frozen=True)
class Variates:
    """Arguments and draws have a row for each run. Drawing advances `streams` in place."""

    streams: np.ndarray

    def binomial(self, size: np.ndarray, probability: np.ndarray) -> np.ndarray:
        return self._drawn(_BINOMIAL, size, probability)

    def poisson(self, mean: np.ndarray) -> np.ndarray:
        return self._drawn(_POISSON, mean)

    def normal(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._drawn(_NORMAL, np.zeros(shape))

    def uniform(self, shape: tuple[int, ...]) -> np.ndarray:
        return self._drawn(_UNIFORM, np.zeros(shape))

    def _drawn(self, family: int, first: np.ndarray, second: np.ndarray | None = None) -> np.ndarray:
        out, runs = np.array(first, dtype=float, order="C"), len(self.streams)
        probability = out if second is None else np.array(second, dtype=float, order="C")
        _draw(
            _Draws(
                family=family, runs=runs, each=out.size // runs, streams=self.streams, out=out, probability=probability
            )
        )
        return out
