"""Joint confidence regions: an ellipse from the normal or the F distribution, or the likelihood-ratio set."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epispec.errors import ComputationError, InputError, listed
from epispec.inference.uncertainty.analysis import Analysis, require
from epispec.inference.uncertainty.kinds import REGIONS
from epispec.support import options

_ANGLES = 48
_FARTHEST = 6  # doublings of the normal ellipse, past which a region counts as unbounded


def chi_squared_cutoff(level: float, freedom: int) -> float:
    from scipy.special import chdtri

    return float(chdtri(freedom, 1 - level))


@dataclass(eq=False)
class JointRegion:
    """The points whose `deviance`, by default the quadratic form of `covariance`, is within `cutoff`."""

    names: list[str]
    kind: str
    level: float
    centre: np.ndarray
    covariance: np.ndarray
    cutoff: float
    deviance: Callable[[np.ndarray], float] | None = None
    point: Mapping[str, float] | None = None  # one that the user asked about

    def contains(self, point: Mapping[str, float] | Sequence[float]) -> bool:
        if len(point) != len(self.names) or (isinstance(point, Mapping) and set(point) != set(self.names)):
            raise InputError("E200", "the point does not match the region", f"Give {listed(self.names)}.")
        at = np.array([point[name] for name in self.names] if isinstance(point, Mapping) else point, dtype=float)
        gap = at - self.centre
        return bool(
            (self.deviance(at) if self.deviance else gap @ np.linalg.solve(self.covariance, gap)) <= self.cutoff
        )

    @cached_property
    def _rays(self) -> tuple[np.ndarray, np.ndarray]:
        """Vectors to the normal ellipse, and the multiple of each at which the region ends."""
        angles = np.linspace(0, 2 * np.pi, _ANGLES if self.deviance else 4 * _ANGLES, endpoint=False)
        rays = (np.linalg.cholesky(self.covariance * self.cutoff) @ [np.cos(angles), np.sin(angles)]).T
        return rays, np.array([self._extent(ray) for ray in rays])

    def _extent(self, ray: np.ndarray) -> float:
        from scipy.optimize import brentq

        if (deviance := self.deviance) is None:
            return 1.0

        def excess(multiple: float) -> float:
            return math.sqrt(deviance(self.centre + multiple * ray) / self.cutoff) - 1 if multiple else -1.0

        for far in 1.3 * 2.0 ** np.arange(_FARTHEST):
            if excess(far) > 0:
                return brentq(excess, 0, far, xtol=1e-3)
        return math.inf

    @property
    def boundary(self) -> np.ndarray | None:
        """Points around a region of two quantities, [point, quantity]; NaN where it is unbounded."""
        if len(self.names) != 2:
            return None
        rays, extents = self._rays
        return self.centre + rays * np.where(np.isfinite(extents), extents, np.nan)[:, None]

    @property
    def area(self) -> float:
        """The volume, for more than two quantities; NaN for such a likelihood-ratio region."""
        half = len(self.names) / 2
        ellipsoid = (math.pi * self.cutoff) ** half / math.gamma(half + 1) * math.sqrt(np.linalg.det(self.covariance))
        if self.deviance is None:
            return ellipsoid
        return ellipsoid * float(np.mean(self._rays[1] ** 2)) if len(self.names) == 2 else math.nan


def read_names(names: Any) -> tuple[list[str], dict[str, float] | None]:
    """From "R0,d", "R0=1.5,d=3", a list, or a mapping: the names, and the point to ask about if there is one."""
    if isinstance(names, str):
        pairs = [part.partition("=") for part in re.split(r",(?![^\[]*\])", names)]
        asks = any(sign for _, sign, _ in pairs)
        names = {name.strip(): value for name, _, value in pairs} if asks else [name.strip() for name, _, _ in pairs]
    point = {n: options.finite_number(n, v) for n, v in names.items()} if isinstance(names, Mapping) else None
    if len(set(names)) != len(names) or len(names) < 2:
        raise InputError("E200", "a region needs two or more different names", "For example: --region R0,d.")
    return list(names), point


def check_joint(names: list[str], covariance: np.ndarray) -> None:
    if not np.all(covariance.diagonal() > 0):
        raise ComputationError("E311", f"{listed(names)} do not all have standard errors", "See the fit's warnings.")
    se = np.sqrt(covariance.diagonal())
    if np.linalg.eigvalsh(covariance / se / se[:, None])[0] < 1e-12:
        raise InputError("E224", f"{listed(names)} determine each other", "Choose quantities that can vary apart.")


def region_of(analysis: Analysis, names: Any, kind: str | None, level: float, default: str) -> JointRegion:
    """With no names: the free parameters but weekday factors, or for a regression those of the drift."""
    regression, point = analysis.estimate.regression, None
    if names is None:
        chosen = analysis.problem.free & analysis.problem.used if regression is None else regression.drift
        is_factor = np.isin(np.arange(len(chosen)), analysis.problem.model.metadata.weekday_blocks)
        names = np.array(analysis.problem.model.parameters)[chosen & ~is_factor].tolist()
    else:
        names, point = read_names(names)
    which = [analysis.quantities.position(name) for name in names]
    in_drift = (
        regression is not None
        and not analysis.quantities.slopes(analysis.estimate.theta)[which][
            :, analysis.problem.free & ~regression.drift
        ].any()
    )
    kind = options.one_of(
        "the region's kind", kind or ("normal" if default == "f" and not in_drift else default), REGIONS
    )
    require(analysis.estimator, "regions of these quantities", kind, (*analysis.estimator.regions, *["f"] * in_drift))
    covariance, cutoff = analysis.covariance[np.ix_(which, which)], chi_squared_cutoff(level, len(which))
    check_joint(names, covariance)
    region = JointRegion(names, kind, level, analysis.values[which], covariance, cutoff, point=point)
    if kind == "f" and regression:
        from scipy.special import fdtri

        region.cutoff = len(which) * float(fdtri(len(which), regression.freedom, level)) * regression.variance_ratio
    elif kind != "normal":
        region.deviance = lambda at: analysis.profile.deviance(which, at)
        region.cutoff *= float(analysis.adjustments([which])[0]) if kind == "adjusted" else 1
    return region
