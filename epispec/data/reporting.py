"""The period that each row of new cases reports on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epispec.data.io.table import Table
from epispec.data.series import Series
from epispec.data.stamps import Stamps, date_text
from epispec.data.titles import marks_beginning, part_of_date
from epispec.dynamics.observations import SAME_SPACING, period_starts, usual_spacing
from epispec.errors import listed, log, quoted
from epispec.model import Model
from epispec.model.metadata import Observation

_DAY = np.timedelta64(1, "D")
_JITTER = np.timedelta64(2, "h")
_REGULAR_GAPS = 3


def counts_since_previous(observation: Observation | None) -> bool:
    """None stands for a transition's column."""
    return observation is None or observation.period == "since_previous"


def reporting_spacing(times: np.ndarray, kept: np.ndarray) -> float:
    """That of all the rows, unless those that are kept are enough to show one of their own."""
    own = usual_spacing(times[kept])
    is_regular = np.sum(np.abs(np.diff(times[kept]) - own) <= SAME_SPACING * own) >= _REGULAR_GAPS
    return own if is_regular else usual_spacing(times)


def kept_begins(
    observation: Observation | None, times: np.ndarray, reported: np.ndarray, kept: np.ndarray, start: float
) -> np.ndarray:
    """When the periods of the kept rows began. Dropping the other rows does not lengthen them."""
    if observation is None or observation.period is not None:
        return period_starts(observation, times, reported, start)[kept]
    if abs(reporting_spacing(times, kept) - (own := usual_spacing(times[kept]))) <= SAME_SPACING * own:
        return period_starts(observation, times[kept], reported[kept], start)
    return period_starts(observation, times, reported, start)[kept]


def at_one_hour(table: Table, stamps: Stamps, is_summed: bool) -> Stamps:
    """A daily bulletin that comes out an hour late is still one day's."""
    distinct = np.unique(stamps.values)
    days = distinct.astype("datetime64[D]")
    hours, frequencies = np.unique(distinct - days, return_counts=True)
    is_daily = len(np.unique(days)) == len(days) or (is_summed and days[0] < days[-1])
    if len(hours) == 1 or np.ptp(hours) > _JITTER or not is_daily:
        return stamps
    usual = hours[np.argmax(frequencies)]
    log.info(f"{table.file}: the time of day varies a little, and is taken as {str(days[0] + usual)[11:16]} throughout")
    return replace(stamps, values=stamps.values.astype("datetime64[D]") + usual)


def at_ends_of_periods(table: Table, stamps: Stamps, names: list[str]) -> Stamps:
    """A row's time is the end of its period. A title such as 'week beginning' or 'month' may say that a date is not."""
    title, known = table.header[stamps.columns[0]], stamps.values[np.isfinite(stamps.values)]
    period, ends = None if stamps.period or not stamps.dated or not len(known) else part_of_date(title), None
    if period == "week" and not np.any((known - known[0]) % (7 * _DAY)):
        if not marks_beginning(title):
            return replace(stamps, period=period)
        ends = stamps.values + 6 * _DAY
    elif period == "month" and np.all(known.astype("datetime64[M]") == known):
        ends = (stamps.values.astype("datetime64[M]") + 1).astype("datetime64[s]") - _DAY
    if ends is not None:
        table.notes.append(
            f"{table.file}: {quoted(title)} marks the start of each {period}, and a row's time is the end of each "
            f"period. So the {period} of {date_text(known.min())} stands at {date_text(np.nanmin(ends))}"
        )
        return replace(stamps, values=ends, period=period)
    if marks_beginning(title) and not stamps.period:
        table.notes.append(
            f"{table.file}: {quoted(title)} is taken as the end of each period of {listed(names)}, and not as its start"
        )
    return stamps


def spacing_notes(model: Model, series: Series, file: str, is_dated: bool, totals: list[str]) -> Iterator[str]:
    times, spacing = series.times, usual_spacing(series.times)
    if not is_dated and np.all((times // 100 >= 1900) & (times // 100 < 2100) & (times % 100 <= 53)):
        yield f"{file}: the times are taken as plain numbers. If they are years and weeks, name the column 'week'"
    gaps = int(np.sum(np.diff(times) > (1 + 2 * SAME_SPACING) * spacing))
    for name in series.columns if gaps else ():
        observation = model.metadata.observations.get(name)
        if observation and observation.resets and observation.period is None and name not in totals:
            yield (
                f"{file}: each row of {name} is taken to count a period of {spacing:g}, and {gaps} longer gaps as "
                "missing rows. If a row holds all since the one before, give it 'period: since_previous'"
            )
