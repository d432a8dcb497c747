"""The sandwich factor, by which adjusted intervals, tests, regions and forecasts are widened.

Small counts are skewed, so a Gaussian likelihood's score varies more than its curvature says. The rows' scores show it.
"""

import numpy as np


def row_scores(above: np.ndarray, below: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """[row, direction], from the rows' log-likelihoods at the two ends of each central difference."""
    with np.errstate(invalid="ignore"):
        return np.nan_to_num((above - below) / widths, posinf=0, neginf=0)


def sandwich_factor(scores: np.ndarray, inverse_information: np.ndarray) -> float:
    """The scores' variance over the information, averaged over their directions, and at least 1."""
    return max(1.0, float(np.trace(inverse_information @ scores.T @ scores) / scores.shape[1]))
