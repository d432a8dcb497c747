"""The distributions of observations. A new one is a class here, an entry in the table, and its name in schema.json."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

if TYPE_CHECKING:
    from epispec.numerics.variates import Variates


class Distribution(ABC):
    """Its methods take two arguments, as arrays that broadcast. The second is zero where the spec gives only one."""

    name: ClassVar[str]
    arguments: ClassVar[tuple[str, ...]]  # their keys in the spec
    is_discrete: ClassVar[bool]  # its values are whole, and zero or more
    is_random: ClassVar[bool] = True

    @property
    def is_continuous(self) -> bool:
        return self.is_random and not self.is_discrete

    @property
    def least_variance(self) -> float:
        """For a Gaussian that stands in for it. Here the density reaches 1, and no probability is larger."""
        return 1 / (2 * math.pi) if self.is_discrete else 0.0

    @abstractmethod
    def moments(self, first: np.ndarray, second: np.ndarray, /) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance, by arithmetic operators alone: the compiler calls this on SymPy expressions."""

    @abstractmethod
    def accepts(self, first: np.ndarray, second: np.ndarray, /) -> np.ndarray:
        """Where the arguments are in range."""

    @abstractmethod
    def unchecked_log_density(self, value: np.ndarray | float, first: np.ndarray, second: np.ndarray, /) -> np.ndarray:
        """It need be right only where the arguments are in range."""

    @abstractmethod
    def draw(self, variates: "Variates", first: np.ndarray, second: np.ndarray, /) -> np.ndarray:
        """Arrays are [run, time]."""

    def is_valid(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.isfinite(first) & self.accepts(first, second)

    def log_density(self, value: np.ndarray | float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Minus infinity where the arguments are out of range."""
        with np.errstate(all="ignore"):
            found = self.unchecked_log_density(value, first, second)
        return np.where(self.is_valid(first, second) & (found < np.inf), found, -np.inf)


class Poisson(Distribution):
    name, arguments, is_discrete = "poisson", ("mean",), True

    def moments(self, mean: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return mean, mean

    def accepts(self, mean: np.ndarray, _: np.ndarray) -> np.ndarray:
        return mean >= 0

    def unchecked_log_density(self, value: np.ndarray | float, mean: np.ndarray, _: np.ndarray) -> np.ndarray:
        from scipy.special import gammaln

        return value * np.log(np.where(value == 0, 1.0, mean)) - mean - gammaln(value + 1)

    def draw(self, variates: "Variates", mean: np.ndarray, _: np.ndarray) -> np.ndarray:
        return variates.poisson(mean)


class NegativeBinomial(Distribution):
    name, arguments, is_discrete = "negative_binomial", ("mean", "size"), True

    def moments(self, mean: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return mean, mean + mean**2 / size

    def accepts(self, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        return (mean >= 0) & (size > 0)

    def unchecked_log_density(self, value: np.ndarray | float, mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        from scipy.special import betaln, xlogy

        found = xlogy(value, mean / (mean + size)) - size * np.log1p(mean / size)
        return found - np.where(value > 0, betaln(np.maximum(value, 1), size) + np.log(np.maximum(value, 1)), 0)

    def draw(self, variates: "Variates", mean: np.ndarray, size: np.ndarray) -> np.ndarray:
        from scipy.special import gammaincinv

        return variates.poisson(mean / size * gammaincinv(size, variates.uniform(mean.shape)))


class Binomial(Distribution):
    name, arguments, is_discrete = "binomial", ("size", "probability"), True

    def moments(self, size: np.ndarray, probability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return size * probability, size * probability * (1 - probability)

    def accepts(self, size: np.ndarray, probability: np.ndarray) -> np.ndarray:
        return (size >= 0) & (probability >= 0) & (probability <= 1)

    def unchecked_log_density(self, value: np.ndarray | float, size: np.ndarray, probability: np.ndarray) -> np.ndarray:
        from scipy.special import betaln, xlog1py, xlogy

        found = xlogy(value, probability) + xlog1py(size - value, -probability)
        return np.where(size > value - 1, found - np.log1p(size) - betaln(size - value + 1, value + 1), -np.inf)

    def draw(self, variates: "Variates", size: np.ndarray, probability: np.ndarray) -> np.ndarray:
        return variates.binomial(np.round(size), probability)


class Normal(Distribution):
    name, arguments, is_discrete = "normal", ("mean", "sd"), False

    def moments(self, mean: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return mean, sd**2

    def accepts(self, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return sd >= 0

    def unchecked_log_density(self, value: np.ndarray | float, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return -0.5 * ((value - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))

    def draw(self, variates: "Variates", mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return mean + sd * variates.normal(mean.shape)


class Exact(Distribution):
    name, arguments, is_discrete, is_random = "exact", ("value",), False, False

    def moments(self, true: np.ndarray, zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return true, zero

    def accepts(self, true: np.ndarray, zero: np.ndarray) -> np.ndarray:
        return zero == 0

    def unchecked_log_density(self, value: np.ndarray | float, true: np.ndarray, _: np.ndarray) -> np.ndarray:
        return np.where(np.abs(value - true) <= 1e-9 * (1 + np.abs(value)), 0.0, -np.inf)

    def draw(self, variates: "Variates", true: np.ndarray, _: np.ndarray) -> np.ndarray:
        return true


DISTRIBUTIONS: dict[str, Distribution] = {
    own.name: own for own in (Poisson(), NegativeBinomial(), Binomial(), Normal(), Exact())
}
