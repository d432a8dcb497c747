"""Follows one quantity's profile outwards. Each step starts from the one before, so it keeps to a curved ridge."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epispec.inference.uncertainty.economy import economical_climb
from epispec.inference.uncertainty.held import Held
from epispec.optimise.newton import local_maximum
from epispec.optimise.objective import Objective

_MOST_STEPS = 60
_CLOSE = 0.01  # in the deviance's root; the last interpolation leaves about its square
_LONG_STEP, _LONGEST = 0.5, 2.0
_FAR, _ENDLESS = 4.6, 11.5  # in logs: factors of a hundred, and of a hundred thousand
_GAIN = 1e-4


@dataclass(frozen=True)
class Point:
    z: np.ndarray
    loglik: float
    hessian: np.ndarray  # there, or close by


@dataclass(frozen=True)
class Scale:
    """A rising function of a quantity, over which its profile is near a parabola: as a rule its logarithm."""

    of: Callable[[np.ndarray], np.ndarray]  # at rows of z
    coordinate: int | None = None  # if it is one of z's own
    is_linear: bool = False  # so that steps may grow without limit


@dataclass(frozen=True)
class End:
    height: float  # on the scale; infinite if the deviance never reaches the cutoff
    point: Point  # the last that was found within the cutoff, or at it
    before: Point | None = None  # the one before that, on a walk without end


class Walk:
    """`top` is the highest log-likelihood. `reopened` moves a point off the plateaus beside bounds.

    With many parameters, the climbs use the `economical` objective.
    """

    def __init__(
        self,
        objective: Objective,
        economical: Objective | None,
        scale: Scale,
        top: float,
        reopened: Callable[[np.ndarray], np.ndarray],
        visit: Callable[[Point], None],
    ) -> None:
        self.objective, self.scale, self.top, self.reopened, self.visit = objective, scale, top, reopened, visit
        self.economical = economical

    def _root(self, point: Point) -> float:
        return math.sqrt(max(2 * (self.top - point.loglik), 0))

    def _slopes(self, z: np.ndarray) -> np.ndarray:
        around = self.scale.of(z + 1e-5 * np.vstack([np.eye(len(z)), -np.eye(len(z))]))
        with np.errstate(invalid="ignore"):
            return np.nan_to_num((around[: len(z)] - around[len(z) :]) / 2e-5, posinf=0, neginf=0)

    def _tangent(self, point: Point) -> tuple[np.ndarray, float]:
        """How z moves with the height, and the height's standard error. No direction counts as quite flat."""
        sizes, axes = np.linalg.eigh(-point.hessian)
        slopes = self._slopes(point.z)
        direction = axes @ (slopes @ axes / (np.abs(sizes) + 0.25))
        variance = float(slopes @ direction)
        return (direction / variance, math.sqrt(variance)) if variance > 0 else (direction, 0.0)

    def _climb(self, guess: np.ndarray, height: float, near: Point, sure_within: float = 0) -> Point:
        """The best point at this height. One whose deviance is below `sure_within` need not be quite the best."""
        objective, lead = self.economical or self.objective, self.scale.coordinate
        z = np.clip(self.reopened(guess), objective.transform.floor, objective.transform.ceiling)
        solved: Callable[[np.ndarray], np.ndarray] = np.copy
        if lead is None:
            lead = int(np.argmax(np.abs(self._slopes(z))))
            held = Held(objective, lambda own: self.scale.of(own)[None], np.array([height]), 1e-10, np.array([lead]))
            objective, solved = held, held.solved
        else:
            z[lead] = height
        z, leads = solved(z[None])[0], np.arange(len(z)) == lead
        if not np.isfinite(z).all():
            loglik = -math.inf
        elif self.economical:
            z, loglik = economical_climb(objective, z, leads, near.z, near.hessian, self.top - sure_within / 2)
            z = solved(z[None])[0]
        elif (loglik := float(self.objective.quick(z[None])[0])) > -math.inf and len(z) > 1:
            found = local_maximum(objective, z, leads, tolerance=_GAIN, iterations=30)
            z, loglik = solved(found.z[None])[0], found.value
        point = Point(z, loglik if np.isfinite(z).all() else -math.inf, near.hessian)
        self.visit(point)
        return point

    def leap(self, start: Point, target: float) -> Point:
        """To a height in one step."""
        move = target - float(self.scale.of(start.z[None])[0])
        return self._climb(start.z + self._shortened(self._tangent(start)[0] * move), target, start)

    def to_height(self, start: Point, target: float) -> Point:
        """It gives up, with the last point, once the deviance is past any cutoff."""
        height, (tangent, se) = float(self.scale.of(start.z[None])[0]), self._tangent(start)
        point, step = start, min(3 * se, 0.5)
        for _ in range(_MOST_STEPS if se else 0):
            move = float(np.clip(target - height, -step, step))
            found = self._climb(point.z + self._shortened(tangent * move), height + move, point)
            if abs(target - height) <= step or not np.isfinite(found.loglik):
                return found
            tangent, point, height, step = (found.z - point.z) / move, found, height + move, self._longer(step)
        return Point(point.z, -math.inf, point.hessian)

    def _longer(self, step: float) -> float:
        return 2.5 * step if self.scale.is_linear else min(2.5 * step, _LONGEST)

    def to_cutoff(self, start: Point, sign: float, cutoff: float, centre: float, known: float) -> End:
        """From a point within the cutoff. Distances are from the height `centre`. One end is `known` already."""
        wanted, (tangent, se) = math.sqrt(cutoff), self._tangent(start)
        inner, height = start, float(self.scale.of(start.z[None])[0])
        if not se:
            return End(height, start)
        step = float(np.clip(se * (wanted - self._root(start)), 0.05 * se, math.inf if self.scale.is_linear else 1))
        outer: tuple[Point, float] | None = None
        doubts, shrinking = 2, 1.0
        for _ in range(_MOST_STEPS):
            if outer is None:
                guess = inner.z + self._shortened(tangent * sign * step)
            else:
                width, rise = abs(outer[1] - height), self._root(outer[0]) - self._root(inner)
                share = (
                    float(np.clip((wanted - self._root(inner)) / rise * shrinking, 0.02, 0.98)) if rise < 50 else 0.4
                )
                step = share * width
                guess = inner.z + (
                    share * (outer[0].z - inner.z) if rise < 3 else self._shortened(tangent * sign * step)
                )
            tried = height + sign * step
            found = self._climb(guess, tried, inner, (wanted - 10 * _CLOSE) ** 2)
            root, rise = self._root(found), self._root(found) - self._root(inner)
            if abs(root - wanted) < _CLOSE and rise > abs(root - wanted):
                return End(tried + sign * step * (wanted - root) / rise, found)
            if root > wanted:
                if self.economical and sign * (known - tried) > 0:
                    return End(height, inner)
                if self._meets_the_box(found, height - centre):
                    return End(sign * math.inf, inner)
                outer, shrinking = (found, tried), 1.0 if outer is None else 0.8 * min(shrinking, 1)
            else:
                if rise < -_CLOSE:  # it climbs again, perhaps to a peak above the estimate
                    peak = local_maximum(self.objective, found.z, tolerance=_GAIN, iterations=30)
                    self.visit(Point(peak.z, peak.value, peak.hessian))
                # At this rate, the deviance would stay within the cutoff for as long as any walk goes on.
                is_flat = step > _LONG_STEP and abs(rise) / step * _ENDLESS < wanted - root
                if outer is None and self._is_endless(abs(tried - centre), is_flat, found):
                    return End(sign * math.inf, found, inner)
                tangent, inner, height = (found.z - inner.z) / (sign * step), found, tried
                step = min(self._longer(step), 1.1 * step * (wanted - root) / rise if rise > 0 else math.inf)
                shrinking = 1.0 if outer is None else 1.25 * max(shrinking, 1)
            if outer is not None and abs(outer[1] - height) < 2e-3 * min(se, 1):
                if not doubts or not np.isfinite(outer[0].loglik):
                    return End(sign * math.inf if self._is_only_slow(outer[0]) else height, inner)
                # A jump so sudden may be a climb that failed. Try again, from close by.
                doubts, outer, step = doubts - 1, None, 0.05 * min(se, 1)
        return End(sign * math.inf if outer is None else outer[1], inner)

    def is_carried_off(self, other: End, sign: float, centre: float) -> bool:
        """Whether another quantity's walk without end has taken this one far along, and still does."""
        if other.before is None or self.scale.is_linear:
            return False
        before, last = sign * (self.scale.of(np.array([other.before.z, other.point.z])) - centre)
        return bool(last > _FAR and last - before > _LONG_STEP / 2)

    def _is_endless(self, distance: float, is_flat: bool, point: Point) -> bool:
        transform, own = (self.economical or self.objective).transform, self.scale.coordinate
        if own is not None and not transform.floor[own] < point.z[own] < transform.ceiling[own]:
            return True
        if self.scale.is_linear:  # its unit is arbitrary, so a step that seems flat says nothing
            return own is None and distance > math.exp(2 * _ENDLESS)
        return distance > _ENDLESS or (is_flat and distance > _FAR)

    def _meets_the_box(self, point: Point, distance: float) -> bool:
        """If a rate's ridge has taken another to the economical box, a fall of the likelihood proves nothing."""
        if self.economical is None or self.scale.coordinate is None or distance < _FAR / 2:
            return False
        lowered = self.economical.transform.ceiling < self.objective.transform.ceiling
        return bool(lowered[self.scale.coordinate] and np.any(lowered & (point.z >= self.economical.transform.ceiling)))

    def _is_only_slow(self, point: Point) -> bool:
        """Rates so fast that the equations are stiff are not thereby ruled out."""
        return bool(
            np.isinf(point.loglik) and np.isfinite(point.z).all() and self.objective.values(point.z[None]) > -np.inf
        )

    def _shortened(self, move: np.ndarray) -> np.ndarray:
        """A log on a plateau can leap, and must not carry on so."""
        return np.where(self.objective.transform.is_linear, move, np.clip(move, -2 * _LONGEST, 2 * _LONGEST))
