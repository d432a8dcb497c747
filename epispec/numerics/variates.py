"""One draw for each run, from that run's own stream, for code that works on NumPy arrays."""

import numpy as np

from epispec.jit.compiling import Compiled, kernel
from epispec.jit.frames import Frame
from epispec.numerics import draws
from epispec.numerics.streams import WORDS, uniform

_BINOMIAL, _POISSON, _NORMAL, _UNIFORM = range(4)


@kernel
def _draw(job: Compiled) -> None:
    for run in range(job.runs):
        stream = job.streams[run * WORDS :]
        for at in range(run * job.each, (run + 1) * job.each):
            if job.law == _BINOMIAL:
                job.out[at] = draws.binomial(stream, job.out[at], job.chance[at])
            elif job.law == _POISSON:
                job.out[at] = draws.poisson(stream, job.out[at])
            elif job.law == _NORMAL:
                job.out[at] = draws.normal(stream, job.runs > 0)
            else:
                job.out[at] = uniform(stream)


def _variates(law: int, streams: np.ndarray, first: np.ndarray, chance: np.ndarray | None = None) -> np.ndarray:
    """Arrays have a row for each run."""
    out = np.array(first, dtype=float, order="C")
    chances = out if chance is None else np.array(chance, dtype=float, order="C")
    _draw(Frame(law=law, runs=len(streams), each=out.size // len(streams), streams=streams, out=out, chance=chances))
    return out


def binomial(streams: np.ndarray, size: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return _variates(_BINOMIAL, streams, size, chance)


def poisson(streams: np.ndarray, mean: np.ndarray) -> np.ndarray:
    return _variates(_POISSON, streams, mean)


def normal(streams: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return _variates(_NORMAL, streams, np.zeros(shape))


def uniforms(streams: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return _variates(_UNIFORM, streams, np.zeros(shape))
