"""Model time: the times at which to record, and their dates where `time.start` is a date."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from epispec.errors import InputError, log
from epispec.model import Model
from epispec.support.options import finite_number
from epispec.support.units import days_in

_MOST_TIMES = 10_000_000


def as_date(value: Any, option: str = "") -> np.datetime64 | None:
    """A date given as an object or as ISO text, else None. A week is its last day, or for `since` its first."""
    if isinstance(value, str) and "-" in value[1:]:
        day = "-7" * bool(option != "since" and re.fullmatch(r"\d{4}-W\d\d", value.strip()))
        try:
            value = datetime.datetime.fromisoformat(value.strip() + day)
        except ValueError:
            return None
    return np.datetime64(value).astype("datetime64[s]") if isinstance(value, datetime.date | np.datetime64) else None


def time_of_dates(model: Model, dates: Any, origin: Any) -> Any:
    return model.start + (dates - np.datetime64(origin, "s")) / np.timedelta64(1, "D") / days_in(model.time_unit)


def dates_of_times(model: Model, times: np.ndarray, origin: Any) -> np.ndarray | None:
    """None without an origin, or where the times reach past the calendar."""
    if origin is None:
        return None
    days = (times - model.start) * days_in(model.time_unit)
    if np.any(np.abs(days) > 2e6):
        return None
    return np.datetime64(origin, "s") + np.round(days * 86400).astype("timedelta64[s]")


def date_of(model: Model, time: float, origin: Any) -> str | None:
    dates = dates_of_times(model, np.array([time]), origin)
    return None if dates is None else str(dates[0]).removesuffix("T00:00:00")


def time_text(model: Model, time: float, origin: Any) -> str:
    date = date_of(model, time, origin)
    return f"t = {time:g}" + f" ({date})" * (date is not None)


def require_date(model: Model, observes: bool = False) -> None:
    """Refuses a model that reads `day_of_year` without knowing its start's date."""
    calendar = model.metadata.calendar
    if calendar and not model.is_dated and (calendar.in_process or (observes and calendar.in_observations)):
        hint = "Set 'time: {start: 2020-03-01}' in the spec, or fit a table that has dates."
        raise InputError("E204", "the spec uses day_of_year, but the model's time has no dates", hint)


def weekdays_of(model: Model, times: np.ndarray) -> np.ndarray:
    """0 for Monday, as the formulas of a model with `weekday` count them."""
    assert model.metadata.calendar is not None
    days = model.given[model.metadata.calendar.at] + (times - model.start) * days_in(model.time_unit)
    return np.floor(days + 1e-6).astype(int) % 7


def model_time(model: Model, name: str, value: Any, origin: Any = None) -> float:
    """An option that is a time or a date."""
    date, origin = as_date(value, name), origin or model.start_date
    if date is None:
        return finite_number(name, value)
    if origin is None:
        hint = "Give a number, or set 'time: {start: 2020-03-01}' in the spec."
        raise InputError("E204", f"{name} is a date, but the model's time has none", hint)
    return float(time_of_dates(model, date, origin))


def record_times(
    model: Model, until: Any, every: Any = None, times: Iterable[Any] | None = None, origin: Any = None
) -> np.ndarray:
    if times is not None:
        if every is not None:
            raise InputError("E200", "'every' and 'times' are both given", "Give one of them.")
        given = times.split(",") if isinstance(times, str) else np.atleast_1d(np.array(times, dtype=object))
        chosen = np.unique([model_time(model, "a time", time, origin) for time in given])
        end = math.inf if until is None else model_time(model, "until", until, origin)
        if not len(chosen) or chosen[0] < model.start or chosen[-1] > end:
            hint = f"Give times from the start, {model.start:g}" + (f", to {end:g}." if end < math.inf else ", on.")
            raise InputError("E200", "a time lies outside the span", hint)
        return chosen
    if until is None:
        raise InputError("E200", "the last time is not given", "Add --until T.")
    return regular_times(model.start, model_time(model, "until", until, origin), every)


def regular_times(start: float, end: float, every: Any) -> np.ndarray:
    span = end - start
    if span < 0:
        raise InputError("E200", f"until, {end:g}, lies before the start, {start:g}", "Give a later time.")
    if every is None:
        every = 1 if 2 <= span <= 10_000 or not span else span / 100
    step = finite_number("every", every, above=0)
    if span / step > _MOST_TIMES:
        raise InputError("E203", f"that is more than {_MOST_TIMES:,} times", "Record less often, with --every.")
    times = start + step * np.arange(math.floor(span / step * (1 + 1e-12)) + 1)
    if end - times[-1] > 1e-9 * step:
        log.info(f"the last row is at {times[-1]:g}, the last whole step before {end:g}")
    digits = 14 - math.ceil(math.log10(max(abs(start), abs(end), step)))
    return np.round(times, min(digits, 22))  # so that 3 * 0.1 is 0.3
