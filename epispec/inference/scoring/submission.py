"""The form in which a forecast is given: the usual table, or one round's file for a hub."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.hub_format import LEVELS, moment_text, read_levels
from epispec.data.reading import Data
from epispec.data.series import Counts
from epispec.dynamics.clock import record_times
from epispec.dynamics.present_reproduction import followed_names
from epispec.errors import InputError, listed, log, quoted
from epispec.inference.forecasting.projection import Projection, SeriesForecast
from epispec.inference.scoring.grid import Moment, grids_of, on_calendar, reaching, read_moment, shared_spacing
from epispec.inference.scoring.hub_table import (
    Fan,
    choose_target,
    fans_of,
    hub_frame,
    locations_of,
    lone_location,
    usable_steps,
)
from epispec.model import Model
from epispec.support import options

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("table", "hubverse")
_LAST_HORIZON = 3
_REFERENCE = "the reference date"
_OFF_GRID_HINT = "Leave out --every and --times."


@dataclass(frozen=True)
class Form:
    levels: tuple[float, ...] | None  # None for the format's own
    reference: Moment | None  # None for the usual table
    target: str | None
    lone_location: str

    @classmethod
    def read(cls, quantiles: Any, format: Any, reference_date: Any, target: Any, where: Mapping[str, Any]) -> "Form":
        is_for_hub = options.one_of("format", format, FORMATS) == "hubverse"
        if is_for_hub and reference_date is None:
            raise InputError("E200", "a hub's table needs the round's date", "Add --reference-date D.")
        if not is_for_hub and (reference_date is not None or target is not None):
            raise InputError("E200", "only a hub's table has a reference date and a target", "Add --format hubverse.")
        levels = None if quantiles is None else read_levels(quantiles)
        return cls(
            levels, read_moment(_REFERENCE, reference_date) if is_for_hub else None, target, lone_location(where)
        )

    @property
    def is_for_hub(self) -> bool:
        return self.reference is not None

    def for_hub(self, reference_date: Any, target: str | None) -> "Form":
        reference = read_moment(_REFERENCE, reference_date)
        return replace(self, reference=reference, target=self.target if target is None else target)

    def suited(self, projection: Projection, model: Model, data: Data) -> Projection:
        """With the times that a hub wants. It refuses, before any fit, what `hub_table` would."""
        if not self.is_for_hub:
            return projection
        if not isinstance(data, Counts):
            raise InputError("E431", "a hub's table needs counts, in rows at regular times", "Give a table of counts.")
        names = [*model.metadata.observations, *model.shown, *followed_names(model)]
        names += [name for own in data.series for name in own.columns]
        names += [*model.shown_transitions] * projection.incidence
        column = choose_target(model, self.target, dict.fromkeys(names), data.series).column
        reference, grids = on_calendar(_REFERENCE, self.reference, model, data.series), grids_of(model, data.series)
        for grid in grids if projection.times is not None or projection.every is not None else ():
            if projection.times is None:
                times = np.array([grid.last + options.finite_number("every", projection.every, above=0)])
            else:
                times = record_times(model, projection.until, projection.every, projection.times, grid.start)
            if np.isnan(usable_steps(model, grid, times, column)).any():
                message = f"a hub's times must follow the rows, which are {grid.spacing:g} apart"
                raise InputError("E431", message, _OFF_GRID_HINT)
        if projection.times is not None:
            return projection
        until, every = projection.until, projection.every or shared_spacing(grids)
        if until is None:
            steps = [grid.steps_to(reference) + _LAST_HORIZON for grid in grids]
            if max(steps) < 1:
                message = f"the data already reach horizon {_LAST_HORIZON} from {moment_text(reference)}"
                raise InputError("E431", message, "Give a later reference date, or drop rows with --data-until.")
            if np.median(steps) <= _LAST_HORIZON:
                log.warning(
                    f"no row is still due by {moment_text(reference)}, so the hub's table has no horizon 0. "
                    "Check the reference date, and the day by which the rows are dated."
                )
            due = [at for at, own in enumerate(steps) if own > 0]  # a mistyped year must not stretch the others
            until = reaching([grids[at] for at in due], [steps[at] for at in due])
        return replace(projection, until=until, every=every)

    def hub_table(self, model: Model, forecasts: Sequence[SeriesForecast]) -> tuple["pd.DataFrame", list[str]]:
        """The table, and its warnings."""
        series, first, levels = [own.past for own in forecasts], forecasts[0], self.levels or LEVELS
        target = choose_target(model, self.target, dict.fromkeys(n for own in forecasts for n in own.names), series)
        reference = on_calendar(_REFERENCE, self.reference, model, series)
        grids = grids_of(model, series, float(first.times[0] - first.past.times[-1]))
        locations = locations_of(series, self.lone_location)
        fans, warnings = fans_of(model, forecasts, grids, locations, target.column, levels)
        fans = _with_shared_dates(fans, reference)
        if not any(len(fan.steps) for fan in fans):
            message = f"the forecast has no value of {target.column} at a time when a row is due"
            raise InputError("E431", message, _OFF_GRID_HINT)
        if late := [quoted(fan.location) for fan in fans if fan.grid.steps_to(reference) < 0]:
            warnings.append(f"the forecast uses rows after the reference date, for {listed(late)}.")
        lags = [fan.grid.steps_to(reference) for fan in fans]
        if stale := [quoted(fan.location) for fan, lag in zip(fans, lags, strict=True) if lag > np.median(lags) + 2]:
            warnings.append(
                f"the rows of {listed(stale)} end well before the others', so the forecast there says little."
            )
        horizons = {fan.location: set(fan.horizons(reference).tolist()) for fan in fans}
        wanted = set[int]().union(*horizons.values())
        if short := [quoted(location) for location, own in horizons.items() if own != wanted]:
            warnings.append(f"the hub's table lacks some of the horizons {listed(sorted(wanted))} for {listed(short)}.")
        return hub_frame(fans, reference, target.name, levels), warnings


def _with_shared_dates(fans: Sequence[Fan], reference: Moment) -> list[Fan]:
    """A place whose data end early starts where the others do. One that runs ahead does not cost them horizon 0."""
    firsts = sorted(1 - fan.grid.steps_to(reference) for fan in fans)
    first = max(firsts[len(firsts) // 2], min(firsts[-1], 0)) if fans else 0
    return [fan.where(fan.horizons(reference) >= first) for fan in fans]
