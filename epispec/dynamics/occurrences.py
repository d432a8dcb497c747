"""When scheduled events happen. Python and the kernels work out a repeat's time alike, to the last bit."""

import math

import numpy as np

from epispec.errors import ComputationError
from epispec.jit import Mask, Pack, inlined
from epispec.jit.packs import absolute, floor, smaller, where
from epispec.model import Model
from epispec.model.metadata import Event

# Repeats are rounded down to a grid. So three tenths is the 0.3 of a table's row, and two sevenths comes after no
# row and no `until` that stands for the same time.
_GRID = 1e9
_SLACK = 1e-15 * _GRID  # for rounding errors, in steps of the grid for each unit of time
_MOST_REPEATS = 200_000


@inlined
def is_due(t: float, first: Pack, every: Pack, until: Pack) -> Mask:
    number = floor((t - first) / every + 0.5)
    slack = smaller(_SLACK * (absolute(first) + number * every), 0.5)
    time = where(number > 0.0, floor((first + number * every) * _GRID + slack) / _GRID, first)
    return (time == t) & (until >= t) & (every > 0.0)


@np.errstate(over="ignore")
def times_of(event: Event, p: np.ndarray, start: float, end: float) -> np.ndarray:
    """From `start` to `end`, both included."""
    first = float(p[event.time_at])
    if event.every_at is None:
        return np.array([first] if start <= first <= end else [])
    every, end = float(p[event.every_at]), min(end, math.inf if event.until_at is None else float(p[event.until_at]))
    if not (0 < every < math.inf and -math.inf < first <= end and start <= end):
        return np.empty(0)
    if (end - max(start, first)) / every > _MOST_REPEATS or every * _GRID < 10 or (end - first) / every > 1e12:
        message = f"event {event.number + 1} repeats too often, every {every:g} up to t = {end:g}"
        raise ComputationError("E305", message, "Give it a longer 'every', or write it as a transition.")
    numbers = np.arange(max(0, math.floor((start - first) / every)), math.floor((end - first) / every) + 2)
    slack = np.minimum(_SLACK * (abs(first) + numbers * every), 0.5)
    times = np.where(numbers > 0, np.floor((first + numbers * every) * _GRID + slack) / _GRID, first)
    return times[(times >= start) & (times <= end)]


def event_times(model: Model, p: np.ndarray, start: float, end: float) -> np.ndarray:
    return np.concatenate([np.empty(0), *(times_of(event, p, start, end) for event in model.metadata.events)])


def events_due(model: Model, p: np.ndarray, t: float) -> list[Event]:
    """In the spec's order."""
    return [
        event
        for event in model.metadata.events
        if (p[event.time_at] == t if event.every_at is None else len(times_of(event, p, t, t)))
    ]
