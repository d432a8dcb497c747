"""The data that a planned schedule would give, for `design` and `study`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from epispec.data.events import Events, History, named_kinds
from epispec.data.moves import Moves, Outbreak
from epispec.data.network import Network
from epispec.data.series import Counts, Series
from epispec.dynamics.clock import model_time, record_times
from epispec.errors import InputError
from epispec.estimators.base import Estimator, Plan
from epispec.estimators.problem import Problem
from epispec.estimators.reporting import with_reporting
from epispec.model import Model
from epispec.simulators import ode
from epispec.support import options


def planned_problem(
    model: Model,
    free: np.ndarray,
    estimator: Estimator | None,
    until: Any,
    every: Any,
    times: Iterable[Any] | None,
    series: int,
    network: Network | None = None,
) -> Problem:
    """The spec's observations if it has any, else its compartments; unless the estimator plans for other data."""
    plan = estimator.plan if estimator else Plan.OBSERVATIONS
    copies = options.whole_number("series", series)
    only_the_end = network is not None or plan in (Plan.EVENT_LOG, Plan.ONE_LATE_ROW)
    lone_row = only_the_end and every is None and times is None and until is not None
    at = record_times(model, until, every, [until] if lone_row else times)
    if at[-1] <= model.start:
        raise InputError(
            "E200", "the schedule has no row after the start", "Give a later --until, or a shorter --every."
        )
    end, nobody = at[-1] if until is None else model_time(model, "until", until), np.zeros(0, int)
    if network is not None:
        return Problem(
            model,
            Moves(network, (Outbreak(nobody, nobody, at[:0], nobody, model.start, end),) * copies),
            free,
            planned=True,
        )
    if plan is Plan.EVENT_LOG:
        return Problem(
            model, Events((History(at[:0], nobody, model.start, end),) * copies, named_kinds(model)), free, planned=True
        )
    if (observations := tuple(model.metadata.observations)) and plan is Plan.OBSERVATIONS:
        at = at[at > model.start]
        rows = Series("", at, observations, np.ones((len(at), len(observations))))
        return with_reporting(Problem(model, Counts((rows,) * copies), free, planned=True))
    counted = plan is Plan.COUNTS_AND_EVENTS
    if (free & model.metadata.uses.initial_counts).any():  # a row at the start would give them away
        at = at[at > model.start]
    names, counters = (
        (*model.shown, *[*model.shown_transitions] * counted),
        [*model.shown_transitions.values()] * counted,
    )
    path = ode.solve(model, at, counters, covariance=False)[0]
    values = np.column_stack(
        [*(path[:, cells].sum(axis=1) for cells in model.shown.values()), path[:, model.state_size :]]
    )
    return Problem(model, Counts((Series("", at, names, values),) * copies), free, planned=True)
