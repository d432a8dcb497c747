"""Coordinates without bounds for the free parameters: logs, logits, or multiples of the start."""

import numpy as np

SEARCH_RADIUS = 14.0  # how far a search may go from its start: a factor of a million
_NUDGE = 0.01
_DIFFERENCE = 1e-5


class Transform:
    """From z, with a coordinate for each free parameter, to theta, which has all of the parameters."""

    def __init__(self, theta: np.ndarray, bounds: np.ndarray, free: np.ndarray) -> None:
        self.base, self.free = theta.copy(), np.flatnonzero(free)
        self.lower, self.upper = bounds[self.free].T
        has_lower, has_upper = np.isfinite(self.lower), np.isfinite(self.upper)
        self.is_logit, self.is_linear = has_lower & has_upper, ~has_lower & ~has_upper
        self._all_logs = bool(np.all(has_lower & ~has_upper))
        start = theta[self.free]
        # theta = origin + unit * f(z), where f is exp, the logistic function or the identity.
        self._origin = np.where(has_lower, self.lower, np.where(has_upper, self.upper, 0.0))
        self._unit = np.where(self.is_logit, self.upper - self.lower, np.where(has_upper, -1.0, 1.0))
        self._unit[self.is_linear] = np.where(start == 0, 1.0, np.abs(start))[self.is_linear]
        nudge = _NUDGE * np.minimum(1.0, self.upper - self.lower)
        start = np.where(
            start <= self.lower, self.lower + nudge, np.where(start >= self.upper, self.upper - nudge, start)
        )
        self.start = self.coordinates(start)
        self.set_radius(SEARCH_RADIUS)

    def set_radius(self, radius: float) -> None:
        """The search stays in a box. A side of it beside a finite bound stands for that bound."""
        radii = np.where(self.is_linear, np.exp(radius), radius)
        self.floor = np.where(self.is_logit, np.minimum(self.start, 0), self.start) - radii
        self.ceiling = np.where(self.is_logit, np.maximum(self.start, 0), self.start) + radii

    def bound_towards(self, coordinate: int, direction: int) -> float:
        rising = (direction > 0) == (self._unit[coordinate] > 0)
        return float((self.upper if rising else self.lower)[coordinate])

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        share = (values - self._origin) / self._unit
        with np.errstate(all="ignore"):
            return np.where(self.is_linear, share, np.log(np.where(self.is_logit, share / (1 - share), share)))

    def _shares(self, z: np.ndarray) -> np.ndarray:
        grown = np.exp(np.minimum(z, 700))
        return (
            grown
            if self._all_logs
            else np.where(self.is_linear, z, np.where(self.is_logit, grown / (1 + grown), grown))
        )

    def theta(self, z: np.ndarray) -> np.ndarray:
        """All the parameters, for one point or for a row of points each."""
        theta = np.empty((*z.shape[:-1], len(self.base)))
        theta[...] = self.base
        theta[..., self.free] = self._origin + self._unit * self._shares(z)
        return theta

    def log_jacobian(self, z: np.ndarray) -> np.ndarray:
        """For each row of points, up to a constant."""
        return np.where(self.is_linear, 0.0, z - 2 * self.is_logit * np.logaddexp(0, z)).sum(axis=1)

    def slopes(self, z: np.ndarray) -> np.ndarray:
        """d theta / d z, a row for each parameter and a column for each coordinate."""
        share = self._shares(z)
        slopes = np.zeros((len(self.base), len(z)))
        diagonal = self._unit * np.where(self.is_linear, 1.0, np.where(self.is_logit, share * (1 - share), share))
        slopes[self.free, np.arange(len(z))] = diagonal
        return slopes


def central_pairs(theta: np.ndarray, bounds: np.ndarray, free: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of rows, with each free parameter a little up and a little down; and the distance within each pair."""
    transform = Transform(theta, bounds, free)
    steps = np.stack([np.eye(len(transform.free)), -np.eye(len(transform.free))], axis=1) * _DIFFERENCE
    thetas = transform.theta(transform.start + steps.reshape(-1, len(transform.free)))
    return thetas, (thetas[::2] - thetas[1::2])[:, transform.free].diagonal()
