"""The moments from which a backtest forecasts."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from epispec.data.hub_format import is_date, moment_text
from epispec.data.series import Series
from epispec.errors import InputError, quoted
from epispec.inference.scoring.grid import Moment, on_calendar, read_moment
from epispec.model import Model
from epispec.support import options
from epispec.support.units import days_in

_MOST = 10_000
_HINT = "Give A,B,... or FIRST:LAST:STEP, such as 2023-10-14:2024-04-27:7."
_MONTHS_IN = {"month": 1, "year": 12}


def later(model: Model, moment: Moment, span: float) -> Moment:
    """By a span in the spec's unit. Whole months are those of the calendar, and a month's last day stays the last."""
    if not is_date(moment):
        return float(f"{moment + span:.12g}")
    if (days := span * days_in(model.time_unit)) > 1e6:
        raise InputError("E200", f"a span of {span:g} reaches past the calendar", "Give a shorter one.")
    months = span * _MONTHS_IN.get(model.time_unit.lower().removesuffix("s"), 0)
    if not months or abs(months - round(months)) > 1e-6:
        return moment + np.timedelta64(round(days * 86400), "s")
    first, day = moment.astype("datetime64[M]"), moment.astype("datetime64[D]")
    last_day = (first + round(months) + 1).astype("datetime64[D]") - 1
    is_last = (day + 1).astype("datetime64[M]") != first
    return (last_day if is_last else min(last_day, first + round(months) + (day - first))) + (moment - day)


def read_origins(model: Model, origins: Any) -> list[Moment]:
    given = origins.split(",") if isinstance(origins, str) else origins if isinstance(origins, Iterable) else [origins]
    found = [moment for own in given for moment in _expanded(model, own)] if origins is not None else []
    if not found:
        raise InputError("E200", "no origins are given", _HINT)
    return found


def _expanded(model: Model, given: Any) -> list[Moment]:
    if not isinstance(given, str) or ":" not in given or "T" in given or " " in given.strip().split(":")[0].strip():
        return [read_moment("an origin", given)]  # which may have a time of day
    if len(parts := given.split(":")) != 3:
        raise InputError("E200", f"the origins cannot be {quoted(given)}", _HINT)
    first, last = (read_moment("an origin", part) for part in parts[:2])
    step = options.finite_number("the step between origins", parts[2], above=0)
    if is_date(first) != is_date(last) or last < first:
        raise InputError("E200", f"the origins {quoted(given)} do not run from an earlier time to a later", _HINT)
    found: list[Moment] = []
    while (moment := later(model, first, len(found) * step)) <= last:
        found.append(moment)
        if len(found) > _MOST:
            raise InputError("E203", f"that is more than {_MOST:,} origins", "Give a longer step.")
    return found


def on_one_clock(model: Model, origins: Sequence[Moment], series: Sequence[Series], has_versions: bool) -> list[Moment]:
    """In order, each once, and as dates if the series have dates."""
    if has_versions and not model.start_date and series[0].origin is not None and not all(map(is_date, origins)):
        message = "a number counts from the first row, which a later version can move"
        raise InputError("E204", message, "Give the origins as dates, or set 'time: {start: 2020-03-01}' in the spec.")
    return sorted({on_calendar("an origin", origin, model, series) for origin in origins})


def seed_at(seed: int, origin: Moment) -> int:
    """From these two alone, so that no other origin and no later row can change a forecast."""
    return int.from_bytes(hashlib.sha256(f"{seed} {moment_text(origin)}".encode()).digest()[:4], "big")
