"""Whether a method counts whole individuals, and how a state is made whole for one that does."""

from enum import Enum, auto

import numpy as np

_DECIMALS = 6  # a total this close to a whole number is that number


class DemographicNoise(Enum):
    """The chance that comes from individuals' own fates."""

    DISCRETE = auto()  # counts are whole
    GAUSSIAN = auto()  # counts are real numbers, with the same variance
    NONE = auto()


def round_states(states: np.ndarray, offsets: np.ndarray | float) -> np.ndarray:
    """[run, cell], rounded through the running total, which keeps the whole.

    `offsets` lie from 0 to 1, one for each run. Uniform ones keep the means too.
    """
    return np.diff(np.floor(np.round(states.cumsum(axis=-1), _DECIMALS) + np.reshape(offsets, (-1, 1))), prepend=0)
