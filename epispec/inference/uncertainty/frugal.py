"""Profile intervals for a likelihood of many series, which is near a parabola and takes too long for walks.

Each end is sought along a line from the estimate. Where the gradient there shows that the other parameters could do
better, the line is bent towards that point, and the search is made again.
"""

from functools import cached_property

import numpy as np

from epispec.inference.uncertainty.profile import Profile
from epispec.optimise.newton import differences_for
from epispec.support.progress import progress

_BENDS, _TRIES = 3, 14
_WORTH_BENDING = 0.08  # of the deviance; the end then moves by half as much
_NEAR_ENOUGH = 0.02  # of the deviance's root
_LONGEST_FIRST_STEP = 1.5
_TRUSTED = 0.7  # in logs and logits


class FrugalProfile(Profile):
    def fill_intervals(self, which: np.ndarray, cutoffs: np.ndarray, ends: np.ndarray) -> None:
        is_open = np.isfinite(self.se[which]) & (not self.estimate.flat or self._is_across_ridges(which))
        quantities, cutoffs = np.repeat(which[is_open], 2), np.repeat(cutoffs[is_open], 2)
        sides, going = np.arange(len(quantities)) % 2, np.arange(len(quantities))
        lines, signs = self._first_lines(quantities, 2.0 * sides - 1, cutoffs), 2 * sides - 1
        ends[quantities, sides] = self.centre[quantities]
        with progress("intervals") as show:
            for bend in range(_BENDS + 1):
                show(bend / (_BENDS + 1))
                points, is_at_bound = self._crossings(lines[going], cutoffs[going], quantities[going])
                values = self._values_at(points, quantities[going], signs[going], is_at_bound)
                place = quantities[going], sides[going]
                ends[place] = signs[going] * np.fmax(signs[going] * ends[place], signs[going] * values)
                going, points = going[~is_at_bound], points[~is_at_bound]
                if bend == _BENDS or not len(going):
                    break
                moves, gains = self._better_others(points, quantities[going])
                lines[going] = points + moves / (1 + bend) - self.peaks[0].z  # whole steps would swing to and fro
                going = going[2 * gains > _WORTH_BENDING * cutoffs[going]]
                if not len(going):
                    break

    @cached_property
    def _steering(self) -> np.ndarray:
        """The covariance, less what lies far out on a plateau: beside a bound, a parabola soon fails."""
        covariance = self.z_covariance
        return np.linalg.solve(
            np.eye(len(covariance)) + covariance * ~self.transform.is_linear / _TRUSTED**2, covariance
        )

    def _is_across_ridges(self, which: np.ndarray) -> np.ndarray:
        return np.isfinite(self.quantities.point_estimates(self.estimate)[1].diagonal()[which])

    def _first_lines(self, quantities: np.ndarray, signs: np.ndarray, cutoffs: np.ndarray) -> np.ndarray:
        """To where a parabola has its ends. What rests on a parameter at a bound goes along that one's axis."""
        slopes = self.slopes[quantities]
        with np.errstate(all="ignore"):
            lines = slopes @ self._steering
            lines *= (signs * np.sqrt(cutoffs) * self.se[quantities] / (lines * slopes).sum(axis=1))[:, None]
        is_held = ~(self.se[quantities] > 0)
        lines[is_held] = signs[is_held, None] * np.sign(slopes[is_held])
        return lines / np.maximum(1, np.abs(lines).max(axis=1, keepdims=True) / _LONGEST_FIRST_STEP)

    def _crossings(
        self, lines: np.ndarray, cutoffs: np.ndarray, quantities: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Where the deviance meets the cutoff; and whether the quantity levels off before it does."""
        origin, transform, going = self.peaks[0].z, self.transform, np.arange(len(lines))
        reach, is_at_bound = np.ones(len(lines)), np.zeros(len(lines), dtype=bool)
        inside, outside = np.zeros((2, len(lines))), np.full((2, len(lines)), np.inf)  # each: the reach, and the root

        def points(chosen: np.ndarray, factor: float = 1) -> np.ndarray:
            return np.clip(origin + factor * reach[chosen, None] * lines[chosen], transform.floor, transform.ceiling)

        for _ in range(_TRIES):
            tried, own = points(going), np.arange(len(going))
            roots = np.sqrt(np.maximum(2 * (self.optimum.value - self.objective.quick(tried)) / cutoffs[going], 1e-4))
            here, further = (self.values(z)[quantities[going], own] for z in (tried, points(going, 1e3)))
            is_at_bound[going] = (roots < 1) & (
                np.abs(further - here) <= 1e-3 * np.abs(here - self.centre[quantities[going]])
            )
            for bracket, is_there in ((inside, roots < 1), (outside, roots >= 1)):
                bracket[:, going[is_there]] = reach[going[is_there]], roots[is_there]
            (near, low), (far, high), is_close = inside[:, going], outside[:, going], np.abs(roots - 1) < _NEAR_ENOUGH
            with np.errstate(all="ignore"):
                between = near + (far - near) * np.clip((1 - low) / (high - low), 0.1, 0.95)
            closer = np.where(np.isinf(far), near * np.clip(1 / low.clip(1e-9), 1.05, 3), between)
            reach[going] = np.where(is_close, reach[going] / roots, np.where(is_at_bound[going], reach[going], closer))
            if not len(going := going[~is_close & ~is_at_bound[going]]):
                break
        return points(np.arange(len(lines))), is_at_bound

    def _values_at(
        self, points: np.ndarray, quantities: np.ndarray, signs: np.ndarray, is_at_bound: np.ndarray
    ) -> np.ndarray:
        values, bounds = self.values(points)[quantities, np.arange(len(points))], self.quantities.bounds[quantities]
        is_parameter = quantities < self.quantities.parameter_count
        return np.where(is_at_bound & is_parameter, np.where(signs > 0, bounds[:, 1], bounds[:, 0]), values)

    def _better_others(self, points: np.ndarray, quantities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's step at the estimate's curvature, with each quantity held; and what it would gain."""
        steps, covariance, size = differences_for(self.optimum.hessian), self._steering, points.shape[1]
        around = (points[:, None] + np.vstack([np.zeros(size), np.diag(steps)])).reshape(-1, size)
        loglik = self.objective.quick(around).reshape(len(points), -1)
        values = self.values(around).reshape(-1, len(points), size + 1)[quantities, np.arange(len(points))]
        with np.errstate(all="ignore"):
            gradients = (loglik[:, 1:] - loglik[:, :1]) / steps - steps * self.optimum.hessian.diagonal() / 2
            slopes = (values[:, 1:] - values[:, :1]) / steps
            uphill, outward = gradients @ covariance, slopes @ covariance
            held = np.nan_to_num((slopes * uphill).sum(axis=1) / (slopes * outward).sum(axis=1), posinf=0, neginf=0)
            moves = np.nan_to_num(uphill - held[:, None] * outward, posinf=0, neginf=0)
            gains = np.nan_to_num((moves * gradients).sum(axis=1) / 2)
        return moves / np.maximum(1, np.abs(moves).max(axis=1, keepdims=True)), gains
