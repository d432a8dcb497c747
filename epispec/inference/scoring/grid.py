"""The times at which a series' next rows are due, and their horizons."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.data.hub_format import is_date
from epispec.data.series import Series
from epispec.dynamics.clock import as_date, dates_of_times, time_of_dates
from epispec.dynamics.observations import usual_spacing
from epispec.errors import InputError, quoted
from epispec.model import Model
from epispec.support import options
from epispec.support.units import days_in

Moment = Any  # a `datetime64`, or a float on the model's clock

_DAY = np.timedelta64(1, "D")
_SLACK = 1e-4  # of a step, since dates are rounded to seconds
_MOST_STEPS = 100_000
_MONTHLY = (28, 31.1)  # days between rows


def read_moment(name: str, value: Any) -> Moment:
    if (date := as_date(value)) is not None and not np.isnat(date):
        return date
    try:
        return options.finite_number(name, None if isinstance(value, str) and "/" in value else value)
    except InputError:
        hint = "Give a date, as 2023-10-14, or a number for a table without dates."
        raise InputError("E200", f"{name} cannot be {quoted(value)}", hint) from None


def on_calendar(name: str, moment: Moment, model: Model, series: Sequence[Series]) -> Moment:
    """A date if the series have dates, and else a number."""
    starts = {str(np.datetime64(start, "s")) if (start := _start(model, own)) else None for own in series}
    if None in starts and is_date(moment):
        hint = "Give a number, or set 'time: {start: 2020-03-01}' in the spec."
        raise InputError("E204", f"{name} is a date, but the model's time has none", hint)
    if None in starts or is_date(moment):
        return moment
    dates = dates_of_times(model, np.array([moment]), _start(model, series[0]))
    if len(starts) > 1 or dates is None:
        raise InputError("E200", f"{name} cannot be {moment:.10g} for these series", "Give a date, as 2023-10-14.")
    return dates[0]


def _start(model: Model, series: Series) -> Any:
    return series.origin or model.start_date


def _is_midnight(date: np.datetime64) -> bool:
    return bool(date == date.astype("datetime64[D]"))


def _filled_times(series: Series) -> np.ndarray:
    """Rows at the end that are still blank belong to the future."""
    filled = np.flatnonzero(~np.isnan(series.values).all(axis=1))
    return series.times[: filled[-1] + 1] if len(filled) else series.times


@dataclass(frozen=True)
class Grid:
    """Step 0 is the series' last row."""

    model: Model
    last: float
    spacing: float
    start: Any  # the date of the model's start, or None
    into_month: np.timedelta64 | None = None  # of monthly rows: from the first of a month to the row

    @classmethod
    def of(cls, model: Model, series: Series, otherwise: float) -> "Grid":
        """`otherwise` is the spacing of a series that has one row."""
        times, start = _filled_times(series), _start(model, series)
        spacing, dates = usual_spacing(times) or otherwise, dates_of_times(model, times, start)
        if dates is not None and _MONTHLY[0] <= spacing * days_in(model.time_unit) <= _MONTHLY[1] and len(dates) > 1:
            days = dates.astype("datetime64[D]")
            for offset in (-_DAY, days[0] - days[0].astype("datetime64[M]")):
                if np.all((days - offset).astype("datetime64[M]") == days - offset):
                    return cls(model, float(times[-1]), spacing, start, offset)
        return cls(model, float(times[-1]), spacing, None if dates is None else start)

    def steps_of(self, times: np.ndarray) -> np.ndarray:
        """NaN for a time that lies between two rows."""
        steps = (times - self.last) / self.spacing
        return np.where(np.abs(steps - steps.round()) <= _SLACK, steps.round(), np.nan)

    def moments(self, times: np.ndarray) -> np.ndarray:
        """Exactly those of the model's clock."""
        if self.start is None:
            return np.array([float(f"{time:.12g}") for time in times])
        if (dates := dates_of_times(self.model, times, self.start)) is None:
            raise InputError("E200", "the forecast reaches past the calendar", "Give an earlier time.")
        return dates

    def as_written(self, moments: Any) -> Any:
        """Rows that are a day or more apart are known by their day."""
        if self.start is None or self.spacing * days_in(self.model.time_unit) < 1 - _SLACK:
            return moments
        return moments.astype("datetime64[D]").astype("datetime64[s]")

    def stamps(self, steps: np.ndarray) -> np.ndarray:
        """What a table would call those rows."""
        if self.into_month is None:
            return self.as_written(self.moments(self.last + steps * self.spacing))
        return (self._last_month() + steps.astype(int) + self.into_month).astype("datetime64[s]")

    def _month_of(self, date: Moment) -> np.datetime64:
        return (date - self.into_month).astype("datetime64[M]")

    def _last_month(self) -> np.datetime64:
        return self._month_of(self.moments(np.array([self.last]))[0])

    def steps_to(self, moment: Moment) -> int:
        """The last step that is not after it. A whole day takes in that day's row, at any hour."""
        if self.into_month is not None:
            return int((self._month_of(moment) - self._last_month()).astype(int))
        if not is_date(moment):
            return math.floor((moment - self.last) / self.spacing + _SLACK)
        step = math.floor((time_of_dates(self.model, moment, self.start) - self.last) / self.spacing + _SLACK)
        return step + int(_is_midnight(moment) and self.stamps(np.array([step + 1]))[0] <= moment)


def common_spacing(series: Sequence[Series]) -> float:
    """That of the most series. Zero if none has two rows."""
    spacings = [spacing for own in series if (spacing := usual_spacing(_filled_times(own)))]
    kinds = [f"{spacing:.6g}" for spacing in spacings]
    return spacings[kinds.index(Counter(kinds).most_common(1)[0][0])] if spacings else 0.0


def grids_of(model: Model, series: Sequence[Series], otherwise: float = 0.0) -> list[Grid]:
    """`otherwise` is the spacing if no series shows one."""
    if not (spacing := common_spacing(series) or otherwise):
        raise InputError("E431", "no series has two rows, so the horizons have no step", "Give more rows.")
    return [Grid.of(model, own, spacing) for own in series]


def shared_spacing(grids: Sequence[Grid]) -> float | None:
    """None if they differ."""
    first = grids[0].spacing
    return first if all(math.isclose(grid.spacing, first, rel_tol=1e-6) for grid in grids) else None


def reaching(grids: Sequence[Grid], steps: Sequence[int]) -> Moment:
    """A last time for a forecast that gives each series its steps, and at least one."""
    if max(steps) > _MOST_STEPS:
        raise InputError("E203", f"that is more than {_MOST_STEPS:,} rows ahead", "Give a time nearer to the data.")
    # A little beyond, so that rounding cannot lose the last step.
    ends = [grid.last + (max(own, 1) + 1e-10) * grid.spacing for grid, own in zip(grids, steps, strict=True)]
    if any(grid.start is None for grid in grids):
        return max(ends)
    latest = max(grid.moments(np.array([end]))[0] for grid, end in zip(grids, ends, strict=True))
    return latest + np.timedelta64(int(days_in(grids[0].model.time_unit) > 7), "s")
