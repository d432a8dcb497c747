"""The spec's observations, cell by cell: their reporting periods, their laws, and draws from them."""

from dataclasses import dataclass

import numpy as np

from epispec.errors import ComputationError
from epispec.model import Model
from epispec.numerics import variates

COUNTING = ("poisson", "negative_binomial", "binomial")
SAME_SPACING = 0.11  # months differ by this much


@dataclass(frozen=True)
class Stream:
    """One column that the spec's observations can explain."""

    name: str
    number: int
    distribution: str
    period: float | str | None
    resets: tuple[int, ...]  # the cells of the state that count its incidence
    uses: tuple[str, ...]

    def period_starts(self, times: np.ndarray, present: np.ndarray, start: float) -> np.ndarray:
        """For each row, when the reporting period that ends there began."""
        if self.period == "since_previous":
            return np.append(start, np.maximum.accumulate(np.where(present, times, start))[:-1])
        if isinstance(self.period, float):
            period, slack = self.period, 1e-9
        else:
            period, slack = usual_spacing(times) or times[0] - start, SAME_SPACING
        previous = np.append(start, times[:-1])
        return np.where(np.abs(times - period - previous) <= slack * period, previous, times - period)

    def log_density(self, value: np.ndarray | float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Minus infinity where the arguments are out of range."""
        from scipy.special import betaln, gammaln, xlog1py, xlogy

        with np.errstate(all="ignore"):
            if self.distribution == "poisson":
                found = value * np.log(np.where(value == 0, 1.0, first)) - first - gammaln(value + 1)
            elif self.distribution == "negative_binomial":
                found = xlogy(value, first / (first + second)) - second * np.log1p(first / second)
                found -= np.where(value > 0, betaln(np.maximum(value, 1), second) + np.log(np.maximum(value, 1)), 0)
            elif self.distribution == "binomial":
                found = xlogy(value, second) + xlog1py(first - value, -second)
                found = np.where(
                    first > value - 1, found - np.log1p(first) - betaln(first - value + 1, value + 1), -np.inf
                )
            elif self.distribution == "normal":
                found = -0.5 * ((value - first) / second) ** 2 - np.log(second * np.sqrt(2 * np.pi))
            else:
                found = np.where(np.abs(value - first) <= 1e-9 * (1 + np.abs(value)), 0.0, -np.inf)
        return np.where(self.is_valid(first, second) & (found < np.inf), found, -np.inf)

    def moments(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.distribution == "binomial":
            return first * second, first * second * (1 - second)
        if self.distribution == "negative_binomial":
            return first, first + first**2 / second
        return first, first if self.distribution == "poisson" else second**2

    def is_valid(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        valid = np.isfinite(first) & (second >= 0) & ((first >= 0) | (self.distribution not in COUNTING))
        return valid & {"binomial": second <= 1, "negative_binomial": second > 0}.get(self.distribution, True)

    def draw(self, streams: np.ndarray, times: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Arrays are [run, time]."""
        for run, row in np.argwhere(~self.is_valid(first, second))[:1]:
            message = f"the observation '{self.name}' has no {self.distribution} distribution at t = {times[row]:g}: "
            message += f"its arguments are {first[run, row]:g} and {second[run, row]:g}"
            raise ComputationError(
                "E301", message, "Means are zero or more, sizes positive, probabilities from 0 to 1."
            )
        if self.distribution == "binomial":
            return variates.binomial(streams, np.round(first), second)
        if self.distribution == "negative_binomial":
            from scipy.special import gammaincinv

            return variates.poisson(
                streams, first / second * gammaincinv(second, variates.uniforms(streams, first.shape))
            )
        if self.distribution == "normal":
            return first + second * variates.normal(streams, first.shape)
        return variates.poisson(streams, first) if self.distribution == "poisson" else first


def usual_spacing(times: np.ndarray) -> float:
    """The shortest gap that is common, so that dropped rows do not lengthen it. Zero for a single row."""
    gaps = np.sort(np.diff(times))
    if not len(gaps):
        return 0.0
    first, stop = np.searchsorted(gaps, gaps), np.searchsorted(gaps, gaps * (1 + SAME_SPACING), side="right")
    at = int(np.argmax(stop - first >= (stop - first).max() / 3))
    return float(gaps[(first[at] + stop[at]) // 2 if stop[at] - first[at] > 1 else at])


def streams_of(model: Model) -> dict[str, Stream]:
    found = {}
    for family, cells in model.cells("observations").items():
        entry = model.about["observations"][family]
        for name, number in cells.items():
            resets = tuple(
                len(model.compartments) + at for at, (_, owner) in enumerate(model.about["tallies"]) if owner == number
            )
            found[name] = Stream(name, number, entry["distribution"], entry["period"], resets, entry["uses"])
    return found


def tally_counters(model: Model) -> list[tuple[int, ...]]:
    """The counters that must follow the compartments in any state that observations are made of."""
    return [transitions for transitions, _ in model.about["tallies"]]


def arguments(model: Model, t: np.ndarray | float, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """[which argument, stream, ...]."""
    found = model.evaluate("_observations", 2 * model.about["streams"], t, x, p)
    return found.reshape(2, -1, *found.shape[1:])
