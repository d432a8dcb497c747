"""The moments of an initial state that rests on latent quantities with a `start_sd`."""

import numpy as np

from epispec.model import Model

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()


def start_moments(model: Model, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean [cell, column of p] and the covariance [cell, cell, column of p].

    The draws are integrated one at a time. That is exact where their effects add up, and it keeps every total.
    """
    centre, count = model.initial_state(p), len(model.metadata.draws_at)
    mean, covariance = centre.copy(), np.zeros((len(centre), *centre.shape))
    for axis in np.eye(count):
        states = model.drawn_starts(p[..., None], axis[:, None, None] * _NODES)
        with np.errstate(all="ignore"):
            gaps = states - centre[..., None]
            shift = gaps @ _WEIGHTS
            gaps -= shift[..., None]
            mean, covariance = mean + shift, covariance + np.einsum("ipk,jpk,k->ijp", gaps, gaps, _WEIGHTS)
    return mean, covariance


def uncertain_totals(model: Model, laws: np.ndarray) -> np.ndarray:
    """A mask of the laws whose totals differ from one draw of the start to another."""
    if not model.metadata.draws_at:
        return np.zeros(len(laws), dtype=bool)
    p, draws = model.values(), np.random.default_rng(0).uniform(0.5, 1, (len(model.metadata.draws_at), 2)) * [1, -1]
    counts = model.drawn_starts(p[:, None], draws)[: len(model.compartments)]
    return np.abs(laws @ (counts[:, 0] - counts[:, 1])) > 1e-12 * (np.abs(laws) @ np.abs(counts[:, 0]))
