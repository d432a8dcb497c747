"""Bands of functions of the state, which allow for the uncertainty of the state and of the parameters.

At one parameter vector, a function is followed along the direction in which the state's uncertainty moves it most. That
is exact for any rising function of a weighted sum, such as exp(x). Over the vectors, the variances add up.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from epispec.dynamics.present_reproduction import GROWTH_RATE
from epispec.filters.reports.predictive import EMPTY
from epispec.model import Model
from epispec.spec.types import RT

_OUTER_NODE = 3**0.5  # of the three-point Gauss-Hermite rule

Function = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]  # t, x[cell, ...] and p, to [quantity, ...]
Moments = tuple[np.ndarray, np.ndarray]  # the mean [time, vector, cell], and the covariance


@dataclass(frozen=True)
class Band:
    """By time. The mean and the sd take the estimate as known, and the ends do not."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def rows(self, chosen: np.ndarray | slice) -> "Band":
        return Band(self.mean[chosen], self.sd[chosen], self.lower[chosen], self.upper[chosen])


class Follower:
    """Takes the moments at some of the parameter vectors at a time. The first is the estimate.

    Without any others, the bands have no ends.
    """

    def __init__(self, model: Model, function: Function, times: np.ndarray, in_logs: np.ndarray, level: float) -> None:
        self.model, self.function, self.times, self.in_logs = model, function, times, in_logs
        self.quantile = NormalDist().inv_cdf((1 + level) / 2)
        self._nodes = np.array([0, -self.quantile, self.quantile, -_OUTER_NODE, _OUTER_NODE])
        self._slopes: np.ndarray | None = None  # [quantity, time, cell]
        self._values: list[np.ndarray] = []  # [quantity, node, time, vector]

    def _at(self, mean: np.ndarray, direction: np.ndarray, steps: np.ndarray, p: np.ndarray) -> np.ndarray:
        """[quantity, step, time, vector], so many times `direction` away. A count in logs is log-normal."""
        by_factor, steps = self.in_logs & (mean > EMPTY), steps[:, None, None, None]
        log_sd = np.copysign(np.sqrt(np.log1p((direction / mean) ** 2)), direction)
        states = np.where(by_factor, mean * np.exp(steps * log_sd - log_sd**2 / 2), mean + steps * direction)
        return self.function(self.times[:, None], self.model.floored(np.moveaxis(states, 3, 0)), p)

    def _slopes_at(self, mean: np.ndarray, covariance: np.ndarray, p: np.ndarray) -> np.ndarray:
        """Over an sd to each side. At a turning point, the bend stands in for the slope."""
        sds, centre = (
            np.sqrt(np.maximum(np.einsum("tvii->tvi", covariance), 0)),
            self._at(mean, 0 * mean, np.zeros(1), p)[:, 0],
        )
        slopes = np.zeros((len(centre), len(mean), mean.shape[2]))
        for cell in np.flatnonzero(sds.any(axis=(0, 1))):
            below, above = self._at(mean, sds * (np.arange(mean.shape[2]) == cell), np.array([-1, 1]), p).swapaxes(0, 1)
            rise, bend = (above - below) / 2, (above + below) / 2 - centre
            slopes[..., cell] = (np.where(np.abs(rise) < np.abs(bend) / 2, bend, rise) / sds[..., cell])[..., 0]
        return np.nan_to_num(slopes, posinf=0, neginf=0)

    @np.errstate(all="ignore")
    def add(self, moments: Moments, p: np.ndarray) -> None:
        mean, covariance = moments
        if self._slopes is None:
            self._slopes = self._slopes_at(mean[:, :1], covariance[:, :1], p[:, :1])
        values = []
        for quantity, slopes in enumerate(self._slopes):
            along = (covariance @ slopes[:, None, :, None])[..., 0]
            sd = np.sqrt((along * slopes[:, None]).sum(axis=2, keepdims=True))
            values.append(self._at(mean, np.where(sd > 0, along / sd, 0), self._nodes, p)[quantity])
        self._values.append(np.array(values))

    def bands(self, names: Sequence[str]) -> dict[str, Band]:
        """Rt is skewed where it is uncertain. It and the growth rate are medians, so that they agree on a rise."""
        values, signed = np.concatenate(self._values, axis=3), {*self.model.latent, GROWTH_RATE}
        return {
            name: _band(own, self.quantile, name in signed, name in (RT, GROWTH_RATE))
            for own, name in zip(values, names, strict=False)
        }


@np.errstate(all="ignore")
def _band(values: np.ndarray, quantile: float, is_signed: bool, takes_median: bool) -> Band:
    """From [node, time, vector]. What stays above zero is combined in logs."""
    middle, _, _, below, above = values[..., 0]
    mean = middle + (below + above - 2 * middle) / 6
    sd = np.sqrt((4 * (middle - mean) ** 2 + (below - mean) ** 2 + (above - mean) ** 2) / 6)
    mean = middle if takes_median else mean
    if values.shape[2] == 1:
        return Band(mean, sd, np.nan * mean, np.nan * mean)
    values = np.where(np.isfinite(values[:3]).all(axis=0), values[:3], values[:3, :, :1])  # where a vector failed
    is_logged = (values.min(axis=(0, 2)) > 0) & (not is_signed)
    scaled = np.where(is_logged[:, None], np.log(values), values)
    median, low, high = scaled[0], scaled.min(axis=0), scaled.max(axis=0)
    centre, variance = median[:, 1:].mean(axis=1), median[:, 1:].var(axis=1)
    down, up = (
        np.sqrt((gap[:, 1:] ** 2).mean(axis=1) + quantile**2 * variance) for gap in (median - low, high - median)
    )
    ends = np.minimum(centre - down, low[:, 0]), np.maximum(centre + up, high[:, 0])
    lower, upper = (np.where(is_logged, np.exp(end), end) for end in ends)
    lower = lower if is_signed or np.any(values < 0) else np.maximum(lower, 0)
    return Band(mean, sd, np.minimum(lower, mean), np.maximum(upper, mean))
