"""Applies a spec's scheduled events to a batch of runs."""

import numpy as np

from epispec.dynamics import failures
from epispec.model import Model
from epispec.numerics import variates


def apply_events(model: Model, p: np.ndarray, t: float, states: np.ndarray, streams: np.ndarray, grain: str) -> None:
    """The events due at t, in the spec's order. `grain` is "whole", "gaussian" or "smooth"."""
    for number in np.flatnonzero(model.event_times(p) == t).tolist():
        event = model.about["events"][number]
        amounts = model.event_amounts(number, t, states.T, p).T
        if error := failures.bad_event(model, number, t, states, amounts):
            raise error
        cells = list(event["cells"])
        if "targets" not in event:
            states[:, cells] = np.round(amounts) if grain == "whole" else amounts
            continue
        counts = states[:, cells]
        moved = variates.binomial(streams, counts, amounts) if grain == "whole" else counts * amounts
        if grain == "gaussian":
            moved = np.clip(moved + np.sqrt(moved * (1 - amounts)) * variates.normal(streams, moved.shape), 0, counts)
        states[:, cells] -= moved
        for column, target in enumerate(event["targets"]):
            states[:, target] += moved[:, column]
