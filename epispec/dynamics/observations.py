"""Observations in time: their reporting periods, and the check on their arguments along runs."""

import numpy as np

from epispec.errors import ComputationError, listed
from epispec.model import Model
from epispec.model.metadata import Observation
from epispec.support.units import days_in

SAME_SPACING = 0.11  # months differ by this much


def period_starts(
    observation: Observation | None,
    times: np.ndarray,
    recorded: np.ndarray,
    start: float,
    given: np.ndarray | None = None,
) -> np.ndarray:
    """For each row, when the reporting period that ends there began. `recorded` marks the rows with a value.

    No observation stands for a transition's own column. `given` holds the starts that are known, and else NaN.
    """
    if given is not None:
        return np.where(np.isnan(given), period_starts(observation, times, recorded, start), given)
    if observation is None:
        return np.append(start, times[:-1])
    if observation.period == "since_previous":
        return np.append(start, np.maximum.accumulate(np.where(recorded, times, start))[:-1])
    if isinstance(observation.period, float):
        period, slack = observation.period, 1e-9
    else:
        period, slack = usual_spacing(times) or times[0] - start, SAME_SPACING
    previous = np.append(start, times[:-1])
    return np.where(np.abs(times - period - previous) <= slack * period, previous, times - period)


def usual_spacing(times: np.ndarray) -> float:
    """The shortest gap that is common, so that dropped rows do not lengthen it. Zero for a single row."""
    gaps = np.sort(np.diff(times))
    if not len(gaps):
        return 0.0
    first, stop = np.searchsorted(gaps, gaps), np.searchsorted(gaps, gaps * (1 + SAME_SPACING), side="right")
    at = int(np.argmax(stop - first >= (stop - first).max() / 3))
    return float(gaps[(first[at] + stop[at]) // 2 if stop[at] - first[at] > 1 else at])


def why_not_daily(model: Model, observation: Observation, times: np.ndarray) -> str | None:
    """None if each of these rows is one dated day, as weekday factors need."""
    if not model.is_dated:
        return "the times have no dates"
    period = observation.period if isinstance(observation.period, float) else usual_spacing(times)
    days = (period or times[0] - model.start) * days_in(model.time_unit)
    return None if abs(days - 1) <= SAME_SPACING else f"each row stands for {days:.3g} days"


def check_arguments(
    observation: Observation, times: np.ndarray, arguments: np.ndarray, outliers: np.ndarray | None
) -> None:
    """Before a draw. The arguments are [argument, run, time]."""
    distribution = observation.distribution
    for run, row in () if outliers is None else np.argwhere(~((outliers >= 0) & (outliers < 1)))[:1]:
        assert outliers is not None
        message = f"'outliers' of '{observation.name}' is {outliers[run, row]:g} at t = {times[row]:g}"
        raise ComputationError("E301", message, "It is a share of the rows: from 0 to below 1.")
    for run, row in np.argwhere(~distribution.is_valid(*arguments))[:1]:
        message = (
            f"the observation '{observation.name}' has no {distribution.name} distribution at t = {times[row]:g}: "
        )
        message += listed(
            f"{key} is {own:g}" for key, own in zip(distribution.arguments, arguments[:, run, row], strict=True)
        )
        raise ComputationError("E301", message, "Means are zero or more, sizes positive, probabilities from 0 to 1.")
