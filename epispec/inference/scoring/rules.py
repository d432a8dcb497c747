"""The scores of quantile forecasts (Bracher et al. 2021). Arrays of quantiles are [forecast, level]."""

import numpy as np

from epispec.data.hub_format import LEVEL_DIGITS

COVERAGE = "coverage_"
MAIN_COVERAGES = (f"{COVERAGE}50", f"{COVERAGE}95")


def weighted_interval_score(levels: np.ndarray, quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Twice the mean pinball loss."""
    misses = truth[:, None] - quantiles
    return 2 * np.mean(misses * (levels - (misses < 0)), axis=1)


def scores_of(levels: np.ndarray, quantiles: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """NaN for a median or a main interval that the levels lack. An interval holds its ends."""
    at, lacking = {level: column for column, level in enumerate(levels.tolist())}, np.full(len(truth), np.nan)
    found = {
        "wis": weighted_interval_score(levels, quantiles, truth),
        "wis_log": weighted_interval_score(levels, np.log1p(quantiles), np.log1p(truth)),
        "ae_median": np.abs(truth - quantiles[:, at[0.5]]) if 0.5 in at else lacking,
        **dict.fromkeys(MAIN_COVERAGES, lacking),
    }
    for level, lower in reversed(at.items()):
        if level < 0.5 and (upper := at.get(round(1 - level, LEVEL_DIGITS))) is not None:
            holds = (quantiles[:, lower] <= truth) & (truth <= quantiles[:, upper])
            found[f"{COVERAGE}{100 * (1 - 2 * level):.9g}"] = holds.astype(float)
    return found
