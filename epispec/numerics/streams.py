"""Random streams: one xoshiro256++ state (Blackman and Vigna 2021) of four words for each run."""

import numpy as np

from epispec.jit import Bits, Mask, Pack, WordLanes, inlined
from epispec.jit.packs import float_of_bits, where
from epispec.numerics.elementary import fast_log

WORDS = 4

_U = np.uint64
_ONE = np.float64(1.0).view(_U)


def seeded_streams(seed: int, first: int, count: int, purpose: int = 0) -> np.ndarray:
    """A row for each of the runs from `first` on. A row depends on the seed, the purpose and its run alone."""
    keys = np.random.SeedSequence([seed, purpose]).generate_state(WORDS, _U)
    words = keys + np.arange(first + 1, first + count + 1, dtype=_U)[:, None] * _U(0x9E3779B97F4A7C15)
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):  # SplitMix64's mixer
        words = (words ^ (words >> _U(shift))) * _U(multiplier)
    return words ^ (words >> _U(31))


@inlined
def _step(a: Bits, b: Bits, c: Bits, d: Bits) -> tuple[Bits, Bits, Bits, Bits, Bits]:
    """The output, then the next state."""
    total = a + d
    output = ((total << _U(23)) | (total >> _U(41))) + a
    c ^= a
    d ^= b
    return output, a ^ d, b ^ c, c ^ (b << _U(17)), (d << _U(45)) | (d >> _U(19))


@inlined
def next_bits(stream: WordLanes) -> Bits:
    output, stream[0], stream[1], stream[2], stream[3] = _step(stream[0], stream[1], stream[2], stream[3])
    return output


@inlined
def _to_unit(bits: Bits) -> Pack:
    """The midpoint of one of 2^52 equal parts of (0, 1): never 0 and never 1."""
    return float_of_bits((bits >> _U(12)) | _ONE) - (1.0 - 2.0**-53)


@inlined
def uniform(stream: WordLanes) -> Pack:
    return _to_unit(next_bits(stream))


@inlined
def uniform_where(stream: WordLanes, wanted: Mask) -> Pack:
    """Advances only the lanes that want a number, so that no run's stream depends on its neighbours."""
    output, a, b, c, d = _step(stream[0], stream[1], stream[2], stream[3])
    stream[0] = where(wanted, a, stream[0])
    stream[1] = where(wanted, b, stream[1])
    stream[2] = where(wanted, c, stream[2])
    stream[3] = where(wanted, d, stream[3])
    return _to_unit(output)


@inlined
def exponential(stream: WordLanes) -> Pack:
    return -fast_log(uniform(stream))
