"""Whether an interval or a forecast's band holds the truth."""

import math
from typing import Literal

import numpy as np

import epispec

Outcome = Literal["held", "too low", "too high", "failed"]  # it is the interval that is too low or too high


def interval_outcome(estimate: epispec.Quantity | None, truth: float) -> Outcome:
    if estimate is None or math.isnan(estimate.lower) or math.isnan(estimate.upper):
        return "failed"
    if estimate.upper < truth:
        return "too low"
    return "too high" if estimate.lower > truth else "held"


def held_with_ties_shared(draws: np.ndarray, truth: float, level: float) -> float:
    """The chance that the truth's randomised rank among the draws is central. Its mean is `level` if they are alike."""
    places = len(draws) + 1
    first, last = np.sum(draws < truth) / places, (np.sum(draws <= truth) + 1) / places
    overlap = min(last, (1 + level) / 2) - max(first, (1 - level) / 2)
    return float(max(overlap, 0) / (last - first))
