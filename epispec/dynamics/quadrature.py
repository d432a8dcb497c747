"""Nodes and weights for integrals of rates over time, which never straddle a change in them."""

import numpy as np

from epispec.dynamics.stops import pulse_times, switch_times
from epispec.model import Model

_FEWEST_PIECES = 400
_ORDER = 4


def time_nodes(model: Model, p: np.ndarray, cuts: np.ndarray, smooth: bool) -> tuple[np.ndarray, np.ndarray]:
    """Over the span of `cuts`, in time order. Unless the integrand is `smooth`, it is constant on each piece."""
    start, end = cuts.min(), cuts.max()
    edges = [cuts, switch_times(model, p, start, end)]
    if smooth:
        edges += [pulse_times(model, p, start, end), np.linspace(start, end, _FEWEST_PIECES + 1)]
    ends = np.unique(np.concatenate(edges))
    widths = np.diff(ends)[:, None]
    if not smooth:
        return ends[:-1], widths[:, 0]
    shares, weights = np.polynomial.legendre.leggauss(_ORDER)
    return (ends[:-1, None] + widths * (shares + 1) / 2).ravel(), (widths * weights / 2).ravel()
