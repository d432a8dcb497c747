"""Intervals for each reported quantity, as [quantity, end]. NaN where the data determine none."""

from statistics import NormalDist

import numpy as np

from epispec.inference.uncertainty.analysis import Analysis


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf((1 + level) / 2)


def around(analysis: Analysis, half_width: np.ndarray) -> np.ndarray:
    lower, upper = analysis.quantities.bounds.T
    return np.clip(analysis.values + np.outer([-1, 1], half_width), lower, upper).T


def wald(analysis: Analysis, level: float) -> np.ndarray:
    return around(analysis, normal_quantile(level) * analysis.se)


def profile(analysis: Analysis, level: float, adjusted: bool) -> np.ndarray:
    ends, which = around(analysis, 0 * analysis.se), np.flatnonzero(analysis.se > 0)
    if len(which):
        factor = analysis.profile.sandwich_factors(which[:, None].tolist()) if adjusted else np.ones(len(which))
        ends[which] = analysis.profile.intervals(which, normal_quantile(level) ** 2 * factor)
    return ends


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
