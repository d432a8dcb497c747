"""The profile likelihood of any reported quantities: its deviance at given values, and the ends of intervals."""

from collections.abc import Sequence

import numpy as np

from epispec.inference.quantities import Quantities
from epispec.inference.uncertainty.sandwich import row_scores, sandwich_factor
from epispec.optimise.estimate import Estimate
from epispec.optimise.newton import Optimum, differences_for, local_maximum
from epispec.optimise.objective import Objective, Values

_FAR = 1e6  # a deviance that stands for "impossible"
_QUICK_ITERATIONS = 12
_TOLERANCE = 0.01  # a step, in standard errors; the error that it leaves is about its square
_DOUBLINGS = 12


class Profile:
    def __init__(self, estimate: Estimate, quantities: Quantities) -> None:
        assert estimate.optimum is not None and estimate.z_covariance is not None
        self.optimum: Optimum = estimate.optimum
        self.z_covariance, self.quantities = estimate.z_covariance, quantities
        self.objective, self.transform = self.optimum.objective, self.optimum.objective.transform
        self.centre = self.values(self.optimum.z[None])[:, 0]
        self.slopes = quantities.slopes(self.transform.theta(self.optimum.z)) @ self.transform.slopes(self.optimum.z)
        with np.errstate(invalid="ignore"):
            self.se = np.sqrt(np.einsum("qi,ij,qj->q", self.slopes, self.z_covariance, self.slopes))

    def values(self, points: np.ndarray) -> np.ndarray:
        """[quantity, point]."""
        return self.quantities.values(self.transform.theta(points))

    def sandwich_factors(self, groups: Sequence[Sequence[int]]) -> np.ndarray:
        """For each group of quantities, their sandwich variance over the likelihood's own."""
        terms, steps = self.objective.likelihood.terms, differences_for(self.optimum.hessian)
        assert terms is not None, "a method that offers 'adjusted' must give its likelihood's terms"
        around = terms(self.transform.theta(self.optimum.z + np.vstack([np.diag(steps), -np.diag(steps)])))
        scores, factors = row_scores(around[:, : len(steps)], around[:, len(steps) :], 2 * steps), []
        for slopes in (self.slopes[list(group)] for group in groups):
            directions = self.z_covariance @ slopes.T
            factors.append(sandwich_factor(scores @ directions, np.linalg.pinv(slopes @ directions)))
        return np.array(factors)

    def deviance(self, which: Sequence[int], targets: np.ndarray) -> float:
        """Twice the log-likelihood that is lost by holding these quantities at `targets`."""
        held = _Held(self, list(which), np.asarray(targets, dtype=float))
        directions = self.z_covariance @ self.slopes[list(which)].T
        guess = (
            directions @ np.linalg.pinv(self.slopes[list(which)] @ directions) @ (targets - self.centre[list(which)])
        )
        start = self.optimum.z + guess / max(1.0, float(np.abs(guess).max()) / 2)
        if held.leads.all():
            best = float(held.values(start[None])[0])
        else:
            best = local_maximum(held, held.solved(start[None])[0], held.leads).value
            best = best if np.isfinite(best) else local_maximum(held, self.optimum.z, held.leads).value
        return float(np.clip(2 * (self.optimum.value - best), 0, _FAR))

    def intervals(self, which: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
        """[quantity, end], where the deviance reaches each one's cutoff."""
        quantities, signs, limits = np.repeat(which, 2), np.tile([-1.0, 1.0], len(which)), np.repeat(cutoffs, 2)
        ends = self._quick_ends(quantities, signs, limits)
        for at in np.flatnonzero(np.isnan(ends)):
            ends[at] = self._searched_end(int(quantities[at]), signs[at], limits[at])
        return ends.reshape(-1, 2)

    def _quick_ends(self, quantities: np.ndarray, signs: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """All ends at once, after Venzon and Moolgavkar (1988), with the optimum's curvature. NaN where that fails."""
        optimum, z_covariance, size = self.optimum, self.z_covariance, len(self.optimum.z)
        steps = differences_for(optimum.hessian)
        offsets = np.vstack([np.zeros(size), np.diag(steps)])
        directions = (signs * np.sqrt(limits) / self.se[quantities])[:, None] * (self.slopes[quantities] @ z_covariance)
        z, ends = optimum.z + directions, np.full(len(signs), np.nan)
        going = np.flatnonzero(np.abs(directions).max(axis=1) < 3)
        for _ in range(_QUICK_ITERATIONS):
            if not len(going):
                break
            points, own = (z[going, None] + offsets).reshape(-1, size), np.arange(len(going))
            loglik = self.objective.quick(points).reshape(len(going), -1)
            values = self.values(points).reshape(-1, len(going), size + 1)[quantities[going], own]
            with np.errstate(all="ignore"):
                gradient = (loglik[:, 1:] - loglik[:, :1]) / steps - steps * optimum.hessian.diagonal() / 2
                slope = (values[:, 1:] - values[:, :1]) / steps
                uphill, outward = gradient @ z_covariance, slope @ z_covariance
                slack = 2 * (loglik[:, 0] - optimum.value) + limits[going] + (gradient * uphill).sum(axis=1)
                step = uphill + (signs[going] * np.sqrt(slack / (slope * outward).sum(axis=1)))[:, None] * outward
                length = np.sqrt(np.abs(((step @ optimum.hessian) * step).sum(axis=1)))
            converged = length < _TOLERANCE
            z[going] += step
            ends[going[converged]] = (values[:, 0] + (slope * step).sum(axis=1))[converged]
            going = going[~converged & (np.abs(step).max(axis=1) < 1)]
        return ends

    def _searched_end(self, quantity: int, sign: float, limit: float) -> float:
        """Step outwards until the cutoff is passed. If it never is, the end is the edge of what is possible."""
        from scipy.optimize import brentq

        centre, (lower, upper) = self.centre[quantity], self.quantities.bounds[quantity]
        edge = upper if sign > 0 else lower
        if not np.isfinite(edge) and sign * centre < 0 and self._keeps_its_sign(quantity):
            edge = 0.0

        def at(distance: float) -> float:
            margin, move = abs(edge - centre), distance * self.se[quantity]
            return centre + sign * (move if np.isinf(margin) else -margin * np.expm1(-min(move / margin, 13)))

        def excess(distance: float) -> float:
            return np.sqrt(self.deviance([quantity], np.array([at(distance)]))) - np.sqrt(limit)

        near = 0.0
        for far in np.sqrt(limit) * 2.0 ** np.arange(_DOUBLINGS):
            if excess(far) > 0:
                return at(brentq(lambda d: excess(d) if d else -np.sqrt(limit), near, far, xtol=1e-3))
            near = far
        return edge

    def _keeps_its_sign(self, quantity: int) -> bool:
        around = self.optimum.z + 5 * np.vstack([np.eye(len(self.optimum.z)), -np.eye(len(self.optimum.z))])
        return bool(np.all(self.values(around)[quantity] * self.centre[quantity] > 0))


class _Held(Objective):
    """The likelihood with some quantities held, by solving for as many leading coordinates."""

    def __init__(self, profile: Profile, which: list[int], targets: np.ndarray) -> None:
        from scipy.linalg import qr

        super().__init__(profile.objective.likelihood, profile.transform)
        self.profile, self.which, self.targets = profile, which, targets
        influence = profile.slopes[which] * np.sqrt(profile.z_covariance.diagonal()) / profile.se[which, None]
        self._leading = qr(influence, pivoting=True)[2][: len(which)]
        self.leads = np.isin(np.arange(len(profile.optimum.z)), self._leading)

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
            longest = np.maximum(1, self.transform.is_linear[self._leading] * np.abs(points[:, self._leading]))
            points[:, self._leading] += step / np.maximum(1, np.abs(step / longest).max(axis=1, keepdims=True))
        return np.where(reached[:, None], points, np.nan)

    def _through(self, evaluate: Values, points: np.ndarray) -> np.ndarray:
        values, solved = np.full(len(points), -np.inf), self.solved(np.nan_to_num(points))
        if (possible := np.isfinite(solved[:, 0])).any():
            values[possible] = evaluate(solved[possible])
        return values

    def values(self, points: np.ndarray) -> np.ndarray:
        return self._through(super().values, points)

    def quick(self, points: np.ndarray) -> np.ndarray:
        return self._through(super().quick, points)
