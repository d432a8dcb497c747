"""Fits a problem to its table's calendar, and checks the spec's `weekday` and `delay` against the rows."""

from dataclasses import replace

import numpy as np

from epispec.data.reading import runs_of
from epispec.data.series import Counts, Series
from epispec.dynamics.clock import require_date
from epispec.dynamics.observations import why_not_daily
from epispec.errors import InputError, listed, log
from epispec.estimators.problem import Problem
from epispec.model import Model
from epispec.model.metadata import Observation
from epispec.support.units import WEEKDAYS

_SURELY_SOME = 10  # cases that a day of the week would have had, were it like the others
_LEAST_START = 0.02
_FEWEST_ROWS = 14  # for optional factors; fewer cannot tell them from a trend


def with_reporting(problem: Problem) -> Problem:
    """With the model dated by the first series, and the weekday factors that the rows say nothing of held."""
    metadata = problem.model.metadata
    if metadata.calendar and not problem.model.is_dated:
        origins = [run.origin for run in runs_of(problem.data)]
        if all(origin is not None for origin in origins):
            problem = replace(problem, model=problem.model.dated(np.datetime64(origins[0], "s")))
    require_date(problem.model, problem.has_observations)
    for observation in metadata.observations.values():
        if observation.delay and observation.name in problem.columns:
            _check_delay(problem, observation)
    for block in metadata.weekday_blocks:
        sharing = [own for own in metadata.observations.values() if own.weekday and own.weekday.factors.at == block[0]]
        problem = _with_factors(problem, block, sharing)
    return problem


def _columns(problem: Problem, observation: Observation) -> list[tuple[Series, np.ndarray]]:
    all_series = problem.data.series if isinstance(problem.data, Counts) else ()
    found = [
        (own, own.values[:, own.columns.index(observation.name)])
        for own in all_series
        if observation.name in own.columns
    ]
    return [(series, values) for series, values in found if not np.isnan(values).all()]


def _check_delay(problem: Problem, observation: Observation) -> None:
    model, delay = problem.model, observation.delay
    assert delay is not None
    mean = model.ranged_values(model.values())[delay.at]
    series, last = max(
        ((own, own.times[~np.isnan(v)][-1]) for own, v in _columns(problem, observation)), key=lambda own: own[1]
    )
    if mean >= last - model.start and not (delay.uses & problem.free).any():
        message = (
            f"the delay of '{observation.name}' is {mean:g} {model.time_unit}s on average, and the data end "
            f"{last - model.start:g} after the start, so they say next to nothing of that time"
        )
        hint = f"Give the delay in {model.time_unit}s. If it is right, give more rows, or an earlier time.start."
        raise InputError("E421", message, hint, series.place(int(np.searchsorted(series.times, last))))


def _with_factors(problem: Problem, block: np.ndarray, sharing: list[Observation]) -> Problem:
    model, free = problem.model, problem.free.copy()
    columns = [(own, *column) for own in sharing for column in _columns(problem, own)]
    is_idle = not columns
    for observation, series, _ in columns:
        assert observation.weekday is not None
        if reason := why_not_daily(model, observation, series.times):
            if not observation.weekday.is_optional:
                hint = "Remove 'weekday' from the spec, or give a row for each date."
                message = f"'{observation.name}' has 'weekday', which needs dated daily rows, but {reason}"
                raise InputError("E420", message, hint, series.place(min(1, len(series.times) - 1)))
            is_idle = True
    is_optional = all(own.weekday and own.weekday.is_optional for own in sharing)
    if not is_idle and is_optional and sum((~np.isnan(values)).sum() for *_, values in columns) < _FEWEST_ROWS:
        log.info(f"{sharing[0].name} has under {_FEWEST_ROWS} rows, so the days of the week are taken as alike")
        is_idle = True
    if is_idle:
        free[block] = False
        return replace(problem, model=_with(model, block, np.ones(7)), free=free, idle=(*problem.idle, *block.tolist()))

    rows, seen, usual = sum(_by_weekday(problem, series, values) for _, series, values in columns) + np.zeros((3, 7))
    factors, is_count = model.theta[block].copy(), sharing[0].distribution.is_discrete and not problem.planned
    if (silent := free[block] & is_count & (rows > 1) & (seen == 0) & (usual > _SURELY_SOME)).any():
        log.info(f"{sharing[0].name} is always 0 on {listed(np.array(WEEKDAYS)[silent])}, so that factor is held at 0")
    if (sparse := free[block] & is_count & (rows > 0) & (seen == 0) & ~silent).any():  # an estimate would be 0
        days = listed(np.array(WEEKDAYS)[sparse])
        log.info(f"{sharing[0].name} has too few counts to estimate the factor of {days}, so it keeps its value")
    factors[silent], free[block] = 0, free[block] & ~silent & ~sparse & (rows > 0)
    if not (own := free[block]).any():
        return replace(problem, free=free, model=_with(model, block, factors))
    if (left := 7 - factors[~own].sum()) <= 0:
        message = f"the factors of '{sharing[0].name}' that are held add up to {7 - left:g}"
        raise InputError("E202", message, "All seven average 1, so leave some of 7 for the others.")
    factors[own] = np.maximum(factors[own], _LEAST_START) * left / np.maximum(factors[own], _LEAST_START).sum()
    free[block] &= own.sum() > 1  # the last follows from the others
    problem = replace(problem, free=free, model=_with(model, block, factors))
    if own.sum() < 2 or not np.all(usual[own] > 0):
        return problem
    start, ratios = (
        (problem.starts[0] if problem.starts else problem.model.theta).copy(),
        np.maximum(seen[own] / usual[own], _LEAST_START),
    )
    start[block] = factors
    start[block[own]] = ratios * left / ratios.sum()
    return replace(problem, starts=(start,))


def _with(model: Model, block: np.ndarray, factors: np.ndarray) -> Model:
    changed = ~np.isclose(model.theta[block], factors, rtol=1e-12, atol=0)
    return model.overridden(
        {model.parameters[at]: value for at, value in zip(block[changed], factors[changed], strict=True)}
    )


def _by_weekday(problem: Problem, series: Series, values: np.ndarray) -> np.ndarray:
    """For each day of the week: its rows, their total, and the total of the means of the weeks around them."""
    times, values = series.times[~np.isnan(values)], values[~np.isnan(values)]
    sums, at = np.append(0, values.cumsum()), np.arange(len(values))
    first, stop = np.maximum(at - 3, 0), np.minimum(at + 4, len(values))
    days, around = problem.weekdays(series, times), (sums[stop] - sums[first]) / (stop - first)
    return np.array([np.bincount(days, weights, 7) for weights in (None, values, around)], dtype=float)
