"""The profile likelihood of any reported quantities: its deviance at given values, and the ends of intervals."""

from collections.abc import Sequence

import numpy as np

from epispec.estimators.problem import Estimate, Values
from epispec.inference.quantities import Quantities
from epispec.optimise.newton import Peak, climb, differences_for
from epispec.optimise.transform import Surface

_FAR = 1e6  # a deviance that stands for "impossible"
_QUICK_ITERATIONS = 12
_SETTLED = 0.01  # a step, in standard errors; the error that it leaves is about its square
_DOUBLINGS = 12


class Profile:
    def __init__(self, estimate: Estimate, quantities: Quantities) -> None:
        assert estimate.peak is not None and estimate.spread is not None
        self.peak: Peak = estimate.peak
        self.spread, self.quantities = estimate.spread, quantities
        self.surface, self.space = self.peak.surface, self.peak.surface.space
        self.centre = self.values(self.peak.z[None])[:, 0]
        self.slopes = quantities.slopes(self.space.theta(self.peak.z)) @ self.space.slopes(self.peak.z)
        with np.errstate(invalid="ignore"):
            self.se = np.sqrt(np.einsum("qi,ij,qj->q", self.slopes, self.spread, self.slopes))

    def values(self, points: np.ndarray) -> np.ndarray:
        """[quantity, point]."""
        return self.quantities.values(self.space.theta(points))

    def inflation(self, groups: Sequence[Sequence[int]]) -> np.ndarray:
        """For each group of quantities, their sandwich variance over the likelihood's own, and at least 1.

        Small counts are skewed, so the Gaussian score varies more than its curvature says. The rows' scores show it.
        """
        terms, steps = self.surface.likelihood.terms, differences_for(self.peak.hessian)
        assert terms is not None
        around = terms(self.space.theta(self.peak.z + np.vstack([np.diag(steps), -np.diag(steps)])))
        with np.errstate(invalid="ignore"):
            scores = np.nan_to_num(
                (around[:, : len(steps)] - around[:, len(steps) :]) / (2 * steps), posinf=0, neginf=0
            )
        factors = []
        for group in groups:
            reach = self.spread @ self.slopes[list(group)].T
            moves, own = scores @ reach, self.slopes[list(group)] @ reach
            factors.append(np.trace(np.linalg.pinv(own) @ moves.T @ moves) / len(group))
        return np.maximum(factors, 1.0)

    def deviance(self, which: Sequence[int], targets: np.ndarray) -> float:
        """Twice the log-likelihood that is lost by holding these quantities at `targets`."""
        held = _Held(self, list(which), np.asarray(targets, dtype=float))
        reach = self.spread @ self.slopes[list(which)].T
        guess = reach @ np.linalg.pinv(self.slopes[list(which)] @ reach) @ (targets - self.centre[list(which)])
        start = self.peak.z + guess / max(1.0, float(np.abs(guess).max()) / 2)
        if held.leads.all():
            best = float(held.values(start[None])[0])
        else:
            best = climb(held, held.solved(start[None])[0], held.leads).value
            best = best if np.isfinite(best) else climb(held, self.peak.z, held.leads).value
        return float(np.clip(2 * (self.peak.value - best), 0, _FAR))

    def intervals(self, which: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
        """[quantity, end], where the deviance reaches each one's cutoff."""
        quantities, signs, limits = np.repeat(which, 2), np.tile([-1.0, 1.0], len(which)), np.repeat(cutoffs, 2)
        ends = self._quick_ends(quantities, signs, limits)
        for at in np.flatnonzero(np.isnan(ends)):
            ends[at] = self._searched_end(int(quantities[at]), signs[at], limits[at])
        return ends.reshape(-1, 2)

    def _quick_ends(self, quantities: np.ndarray, signs: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """All ends at once, after Venzon and Moolgavkar (1988), with the peak's curvature. NaN where that fails."""
        peak, spread, size = self.peak, self.spread, len(self.peak.z)
        steps = differences_for(peak.hessian)
        offsets = np.vstack([np.zeros(size), np.diag(steps)])
        reach = (signs * np.sqrt(limits) / self.se[quantities])[:, None] * (self.slopes[quantities] @ spread)
        z, ends = peak.z + reach, np.full(len(signs), np.nan)
        going = np.flatnonzero(np.abs(reach).max(axis=1) < 3)
        for _ in range(_QUICK_ITERATIONS):
            if not len(going):
                break
            points, own = (z[going, None] + offsets).reshape(-1, size), np.arange(len(going))
            loglik = self.surface.rough(points).reshape(len(going), -1)
            values = self.values(points).reshape(-1, len(going), size + 1)[quantities[going], own]
            with np.errstate(all="ignore"):
                gradient = (loglik[:, 1:] - loglik[:, :1]) / steps - steps * peak.hessian.diagonal() / 2
                slope = (values[:, 1:] - values[:, :1]) / steps
                uphill, outward = gradient @ spread, slope @ spread
                slack = 2 * (loglik[:, 0] - peak.value) + limits[going] + (gradient * uphill).sum(axis=1)
                step = uphill + (signs[going] * np.sqrt(slack / (slope * outward).sum(axis=1)))[:, None] * outward
                length = np.sqrt(np.abs(((step @ peak.hessian) * step).sum(axis=1)))
            settled = length < _SETTLED
            z[going] += step
            ends[going[settled]] = (values[:, 0] + (slope * step).sum(axis=1))[settled]
            going = going[~settled & (np.abs(step).max(axis=1) < 1)]
        return ends

    def _searched_end(self, quantity: int, sign: float, limit: float) -> float:
        """Step outwards until the cutoff is passed. If it never is, the end is the edge of what is possible."""
        from scipy.optimize import brentq

        centre, (lower, upper) = self.centre[quantity], self.quantities.bounds[quantity]
        edge = upper if sign > 0 else lower
        if not np.isfinite(edge) and sign * centre < 0 and self._keeps_its_sign(quantity):
            edge = 0.0

        def at(distance: float) -> float:
            room, move = abs(edge - centre), distance * self.se[quantity]
            return centre + sign * (move if np.isinf(room) else -room * np.expm1(-min(move / room, 13)))

        def excess(distance: float) -> float:
            return np.sqrt(self.deviance([quantity], np.array([at(distance)]))) - np.sqrt(limit)

        near = 0.0
        for far in np.sqrt(limit) * 2.0 ** np.arange(_DOUBLINGS):
            if excess(far) > 0:
                return at(brentq(lambda d: excess(d) if d else -np.sqrt(limit), near, far, xtol=1e-3))
            near = far
        return edge

    def _keeps_its_sign(self, quantity: int) -> bool:
        around = self.peak.z + 5 * np.vstack([np.eye(len(self.peak.z)), -np.eye(len(self.peak.z))])
        return bool(np.all(self.values(around)[quantity] * self.centre[quantity] > 0))


class _Held(Surface):
    """The likelihood with some quantities held, by solving for as many leading coordinates."""

    def __init__(self, profile: Profile, which: list[int], targets: np.ndarray) -> None:
        from scipy.linalg import qr

        super().__init__(profile.surface.likelihood, profile.space)
        self.profile, self.which, self.targets = profile, which, targets
        influence = profile.slopes[which] * np.sqrt(profile.spread.diagonal()) / profile.se[which, None]
        self._leading = qr(influence, pivoting=True)[2][: len(which)]
        self.leads = np.isin(np.arange(len(profile.peak.z)), self._leading)

    def solved(self, points: np.ndarray) -> np.ndarray:
        """NaN where no values within the bounds reach the targets."""
        points, nudges = points.copy(), 1e-6 * np.eye(points.shape[1])[self._leading]
        tolerance = 1e-9 * self.profile.se[self.which] + 1e-14 * np.abs(self.targets)
        for _ in range(60):
            around = (points[:, None] + np.vstack([0 * nudges[0], nudges])).reshape(-1, points.shape[1])
            values = self.profile.values(around)[self.which].T.reshape(len(points), -1, len(self.which))
            misses = np.nan_to_num(self.targets - values[:, 0], nan=np.inf, posinf=1e300, neginf=-1e300)
            reached = np.all(np.abs(misses) <= tolerance, axis=1)
            if reached.all():
                break
            with np.errstate(all="ignore"):
                slopes = np.nan_to_num((values[:, 1:] - values[:, :1]).swapaxes(1, 2) / 1e-6, posinf=0, neginf=0)
                step = np.nan_to_num(np.linalg.pinv(slopes) @ misses[..., None])[..., 0]
            longest = np.maximum(1, self.space.is_linear[self._leading] * np.abs(points[:, self._leading]))
            points[:, self._leading] += step / np.maximum(1, np.abs(step / longest).max(axis=1, keepdims=True))
        return np.where(reached[:, None], points, np.nan)

    def _through(self, evaluate: Values, points: np.ndarray) -> np.ndarray:
        values, solved = np.full(len(points), -np.inf), self.solved(np.nan_to_num(points))
        if (possible := np.isfinite(solved[:, 0])).any():
            values[possible] = evaluate(solved[possible])
        return values

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._through(super().values, points)

    def rough(self, points: np.ndarray) -> np.ndarray:
        return self._through(super().rough, points)
