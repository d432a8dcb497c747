"""The moments of an initial state that rests on latent quantities with a `start_sd`."""

from functools import cache

import numpy as np

from epispec.dynamics.moments import LARGEST_LATENT
from epispec.model import Model

_NODES = {1: 15, 2: 11, 3: 7}  # along each draw, for so many at once
_LARGEST_COUNT = 2.0**53
_TRIALS = 1000
_MOST_NUMBERS = 4_000_000  # in hand at once


@cache
def _quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes [draw, node] and their weights."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES[count])
    at = np.indices([len(nodes)] * count).reshape(count, -1)
    return nodes[at], (weights / weights.sum())[at].prod(axis=0)


def start_moments(model: Model, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean [cell, column of p] and the covariance [cell, cell, column of p]. They keep every total.

    Up to three draws that set counts are integrated together, and any others one at a time. That is exact where
    their effects add up.
    """
    centre, drawn = model.initial_state(p), [own for own in model.metadata.latent if own.draw_at is not None]
    together = [at for at, own in enumerate(drawn) if own.sets_counts]
    together = together if len(together) in _NODES else [0]
    mean, covariance = centre.copy(), np.zeros((len(centre), *centre.shape))
    for group in (together, *([at] for at in range(len(drawn)) if at not in together)):
        nodes, weights = _quadrature(len(group))
        normals = np.zeros((len(drawn), 1, len(weights)))
        normals[group, 0] = nodes
        with np.errstate(all="ignore"):
            gaps = model.drawn_starts(p[..., None], normals) - centre[..., None]
            shift = gaps @ weights
            gaps = (gaps - shift[..., None]).swapaxes(0, 1)
            mean = mean + shift
            covariance += np.moveaxis((gaps * weights) @ gaps.swapaxes(1, 2), 0, 2)
    return mean, covariance


def is_possible(model: Model, states: np.ndarray) -> np.ndarray:
    """For each column of states[cell, ...]."""
    counts, latent = states[: len(model.compartments)], states[model.latent_cells]
    return ((counts >= 0) & (counts < _LARGEST_COUNT)).all(axis=0) & (np.abs(latent) < LARGEST_LATENT).all(axis=0)


def impossible_starts(model: Model) -> tuple[float, np.ndarray]:
    """About what share of the draws give no possible state, and some such states as columns."""
    p = model.values()
    shape = len(model.metadata.draws_at), max(1, min(_TRIALS, _MOST_NUMBERS // len(p)))
    states = model.drawn_starts(p[:, None], np.random.default_rng(0).normal(size=shape))
    is_wrong = ~is_possible(model, states)
    return float(is_wrong.mean()), states[:, is_wrong]


def uncertain_totals(model: Model, laws: np.ndarray) -> np.ndarray:
    """A mask of the laws whose totals differ from one draw of the start to another."""
    if not model.metadata.draws_at:
        return np.zeros(len(laws), dtype=bool)
    p, draws = model.values(), np.random.default_rng(0).uniform(0.5, 1, (len(model.metadata.draws_at), 2)) * [1, -1]
    counts = model.drawn_starts(p[:, None], draws)[: len(model.compartments)]
    return np.abs(laws @ (counts[:, 0] - counts[:, 1])) > 1e-12 * (np.abs(laws) @ np.abs(counts[:, 0]))
