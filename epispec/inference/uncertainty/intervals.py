"""Intervals for each reported quantity, as [quantity, end]. NaN where the data determine none."""

from statistics import NormalDist

import numpy as np

from epispec.inference.uncertainty.analysis import Analysis
from epispec.inference.uncertainty.shape import ridge_notes


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def around(analysis: Analysis, half_width: np.ndarray) -> np.ndarray:
    lower, upper = analysis.quantities.bounds.T
    return np.clip(analysis.values + np.outer([-1, 1], half_width), lower, upper).T


def wald(analysis: Analysis, level: float) -> np.ndarray:
    return around(analysis, normal_quantile(level) * analysis.se)


def profile(analysis: Analysis, level: float, adjusted: bool) -> tuple[np.ndarray, list[str]]:
    """With notes on the likelihood's shape. A quantity at a bound or on a ridge has an interval too."""

    def profiling() -> tuple[np.ndarray, list[str]]:
        estimate, which = analysis.estimate, analysis.se > 0
        if estimate.converged and (estimate.at_bound or estimate.flat):
            which = ~np.isnan(analysis.values) & np.any(analysis.profile.slopes != 0, axis=1)
        if not (which := which & analysis.is_wanted).any():
            return analysis.finished_ends, []
        chosen, cutoffs = np.flatnonzero(which), np.full(len(which), normal_quantile(level) ** 2)
        cutoffs[chosen] *= analysis.adjustments(chosen[:, None].tolist()) if adjusted else 1
        analysis.profile.fill_intervals(chosen, cutoffs[chosen], analysis.finished_ends)
        ends = analysis.finished_ends
        # An estimate at a bound is a limit, which no walk reaches.
        ends[:, 0], ends[:, 1] = np.minimum(ends[:, 0], analysis.values), np.maximum(ends[:, 1], analysis.values)
        return ends, ridge_notes(analysis, ends, cutoffs)

    return analysis.at_highest_peak(profiling) if analysis.estimate.converged else profiling()


def moderate(analysis: Analysis, alpha: float) -> tuple[np.ndarray, list[dict[str, float]]]:
    """Bu and Xue's value +- N^(alpha - 1), with its rate I(1), their level, and the normal level."""
    model = analysis.problem.model
    scale = float(model.scale(model.values(analysis.estimate.theta)))
    half_width = scale ** (alpha - 1)
    with np.errstate(divide="ignore"):
        rates = 1 / (2 * scale * analysis.se**2)
    exponents = rates * scale ** (2 * alpha - 1)
    details = [
        {"rate": rate, "deviation_level": -np.expm1(-e), "normal_level": 2 * NormalDist().cdf(np.sqrt(2 * e)) - 1}
        for rate, e in zip(rates.tolist(), exponents.tolist(), strict=True)
    ]
    return around(analysis, half_width + 0 * analysis.se), details
