"""Turns forecasts of series into a table in the hubverse format."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.hub_format import COLUMNS, EVERYWHERE, written
from epispec.data.reporting import counts_since_previous
from epispec.data.series import Series, event_names
from epispec.errors import InputError, listed, quoted
from epispec.inference.forecasting.projection import SeriesForecast
from epispec.inference.scoring.grid import Grid, Moment
from epispec.model import Model

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Target:
    name: str  # as the hub knows it
    column: str  # of the forecast


def choose_target(model: Model, given: Any, names: Collection[str], series: Sequence[Series]) -> Target:
    """`given` is a column's name, the hub's name for the one observation, or 'HUB NAME=COLUMN'."""
    if given is not None and not (isinstance(given, str) and given.strip()):
        raise InputError("E200", f"target cannot be {quoted(given)}", "Give a name, such as 'wk inc flu hosp'.")
    name, _, column = (part.strip() for part in (given or "").rpartition("="))
    if column in names:
        return Target(name or column, column)
    in_data = list(dict.fromkeys(own for one in series for own in one.columns))
    observations = [own for own in model.metadata.observations if own in names]
    choices = [own for own in observations if own in in_data] or in_data or observations or list(names)
    if name or column in (*model.metadata.observations, *model.sums, *model.transition_sums):
        raise InputError("E430", f"{quoted(column)} is not among the columns at hand", f"Choose from {listed(names)}.")
    if len(choices) > 1:
        hint = f'Choose one with --target {choices[0]}, or name it too with --target "{given or "NAME"}={choices[0]}".'
        raise InputError("E430", f"a hub's target is one column, and could be {listed(choices)}", hint)
    return Target(given or choices[0], choices[0])


def lone_location(where: Mapping[str, Any]) -> str:
    """The name of a series that has no label: the value that chose its rows."""
    values = [where["location"]] if "location" in where else [own for title, own in where.items() if title != "target"]
    return " ".join(map(str, values)) or EVERYWHERE


def locations_of(series: Sequence[Series], lone: str) -> list[str]:
    """Their labels, or their numbers if those do not tell them apart."""
    labels = [own.label or (lone if len(series) == 1 else str(number)) for number, own in enumerate(series)]
    return labels if len(set(labels)) == len(labels) else [str(number) for number in range(len(series))]


def values_of(series: Series, column: str) -> np.ndarray:
    """NaN if it lacks the column."""
    return series.values[:, series.columns.index(column)] if column in series.columns else series.times * np.nan


def quantiles_of(model: Model, forecast: SeriesForecast, column: str, levels: Sequence[float]) -> np.ndarray:
    """[time, level]. Each is a value of the runs, made whole for a count, and NaN if any run has none."""
    draws = np.sort(forecast.values[:, :, forecast.names.index(column)], axis=0)
    ranks = np.maximum(np.ceil(np.round(np.multiply(levels, len(draws)), 6)).astype(int), 1)
    found = np.where(np.isnan(draws[-1]), np.nan, draws[ranks - 1]).T
    seen = values_of(forecast.past, column)
    seen, is_people = seen[~np.isnan(seen)], column in model.sums or column in model.transition_sums
    if is_people or (len(seen) and seen.min() >= 0):
        found = np.maximum(found, 0)
        # A count may be modelled as normal, or simulated by an equation. Zeros alone do not show that it is one.
        if np.all(seen % 1 == 0) and (seen.any() or (is_people and model.scale(model.values()) > 1.5)):
            found = found.round()
    return found.round(9) + 0.0  # with no sign on a zero


@dataclass(frozen=True)
class Fan:
    """One location's `quantiles[step, level]`."""

    location: str
    grid: Grid
    steps: np.ndarray
    quantiles: np.ndarray

    def where(self, kept: np.ndarray) -> "Fan":
        return Fan(self.location, self.grid, self.steps[kept], self.quantiles[kept])

    def horizons(self, reference: Moment) -> np.ndarray:
        return self.steps - self.grid.steps_to(reference)


def usable_steps(model: Model, grid: Grid, times: np.ndarray, column: str) -> np.ndarray:
    """NaN for a time at which the column is not what a row of the data would hold."""
    steps = grid.steps_of(times)
    if column in event_names(model) and counts_since_previous(model.metadata.observations.get(column)):
        return np.where(np.diff(steps, prepend=0) == 1, steps, np.nan)
    return steps


def fans_of(
    model: Model,
    forecasts: Sequence[SeriesForecast],
    grids: Sequence[Grid],
    locations: Sequence[str],
    column: str,
    levels: Sequence[float],
) -> tuple[list[Fan], list[str]]:
    """With a warning for whatever a hub could not take."""
    fans, off_grid, undefined = [], [], []
    for forecast, grid, location in zip(forecasts, grids, locations, strict=True):
        if column not in forecast.names:
            undefined.append(location)
            continue
        steps, quantiles = (
            usable_steps(model, grid, forecast.times, column),
            quantiles_of(model, forecast, column, levels),
        )
        is_due, is_finite = ~np.isnan(steps), np.isfinite(quantiles).all(axis=1)
        off_grid += [location] * (not is_due.all())
        undefined += [location] * (not is_finite[is_due].all())
        fans.append(Fan(location, grid, steps[is_due & is_finite].astype(int), quantiles[is_due & is_finite]))
    causes = {
        "that do not follow the spacing of the rows": off_grid,
        f"at which {column} has no finite value": undefined,
    }
    return fans, [
        f"the hub's table leaves out the times {cause}, for {listed(map(quoted, places))}."
        for cause, places in causes.items()
        if places
    ]


def hub_frame(fans: Sequence[Fan], reference: Moment, target: str, levels: Sequence[float]) -> "pd.DataFrame":
    """At least one fan must have a step."""
    import pandas as pd

    fans = [fan for fan in fans if len(fan.steps)]
    values = np.concatenate([fan.quantiles for fan in fans])
    cells = (
        written([fans[0].grid.as_written(reference)])[0],
        target,
        np.concatenate([fan.horizons(reference) for fan in fans]).repeat(len(levels)),
        written(np.concatenate([fan.grid.stamps(fan.steps) for fan in fans])).repeat(len(levels)),
        np.array([fan.location for fan in fans for _ in fan.steps], dtype=object).repeat(len(levels)),
        "quantile",
        np.tile(levels, len(values)),
        written(values.ravel()),
    )
    return pd.DataFrame(dict(zip(COLUMNS, cells, strict=True)))
