"""Weighted draws from a density with ridges or several peaks, after Raftery and Bao (2010).

A mixture of t distributions proposes them. It gains a component wherever a draw weighs most.
"""

import math
from collections.abc import Callable

import numpy as np

FREEDOM = 6  # the proposal's tails must be heavier than the likelihood's
_ROUNDS = 24
_NEIGHBOURS = 20  # for each coordinate, which give a new component its shape


class Mixture:
    def __init__(self, log_density: Callable[[np.ndarray], np.ndarray], size: int, random: np.random.Generator) -> None:
        self.log_density, self.random = log_density, random
        self.z, self._target, self._proposal = np.empty((0, size)), np.empty(0), np.empty(0)
        self._components: list[tuple[np.ndarray, np.ndarray, int]] = []

    def add(self, centre: np.ndarray, root: np.ndarray, count: int) -> None:
        """`root` times its transpose is the component's scale."""
        steps = self.random.normal(size=(count, len(root)))
        z = centre + steps / np.sqrt(self.random.chisquare(FREEDOM, (count, 1)) / FREEDOM) @ root.T
        self._components.append((centre, root, count))
        earlier = np.logaddexp(self._proposal, _log_component(self.z, centre, root, count))
        own = np.logaddexp.reduce([_log_component(z, *component) for component in self._components])
        self.z, self._proposal = np.vstack([self.z, z]), np.append(earlier, own)
        self._target = np.append(self._target, self.log_density(z))

    @property
    def weights(self) -> np.ndarray:
        logs = self._target - self._proposal
        return np.exp(logs - max(logs.max(), -1e300))

    @property
    def effective_size(self) -> float:
        weights = self.weights
        return float(weights.sum() ** 2 / max(weights @ weights, 1e-300))

    def refine(self, wanted: float, count: int) -> None:
        """Adds components of `count` draws, until the effective size is `wanted`."""
        for _ in range(_ROUNDS):
            if not 0 < self.effective_size < wanted:
                return
            weights, (_, first_root, _) = self.weights, self._components[0]
            centre = self.z[np.argmax(weights)]
            distances = (np.linalg.solve(first_root, (self.z - centre).T) ** 2).sum(axis=0)
            near = np.argsort(distances)[: max(_NEIGHBOURS * len(centre), count // 2)]
            gaps, shares = self.z[near] - centre, weights[near] + weights.mean()
            shape = (gaps.T * shares) @ gaps / shares.sum() + 1e-4 * first_root @ first_root.T
            self.add(centre, np.linalg.cholesky(shape), count)

    def resampled(self, count: int) -> np.ndarray:
        weights = self.weights
        marks = (np.arange(count) + self.random.random()) / count * weights.sum()
        return self.z[np.minimum(np.searchsorted(weights.cumsum(), marks), len(weights) - 1)]


def _log_component(z: np.ndarray, centre: np.ndarray, root: np.ndarray, count: int) -> np.ndarray:
    distances = (np.linalg.solve(root, (z - centre).T) ** 2).sum(axis=0)
    return math.log(count) - np.linalg.slogdet(root)[1] - (FREEDOM + len(root)) / 2 * np.log1p(distances / FREEDOM)
