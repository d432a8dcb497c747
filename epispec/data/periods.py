"""Dates from numbered weeks, months and days: in several columns, or packed into one as in 202014."""

import datetime
import re
from collections.abc import Callable
from functools import partial

import numpy as np

from epispec.data.io import dates
from epispec.data.io.table import Table
from epispec.data.stamps import Stamps
from epispec.data.titles import part_of_date, week_system
from epispec.errors import InputError, listed, log, quoted
from epispec.model import Model

_PACKED = (
    re.compile(r"(?P<year>(?:19|20)\d\d)[-/_ ]?(?P<number>\d\d?)"),
    re.compile(r"(?:k?w|week)? ?(?P<number>\d\d?)[-/_ .,]+(?P<year>(?:19|20)\d\d)", re.IGNORECASE),
    re.compile(rf"(?P<number>{'|'.join(dates.MONTHS)})[a-z]*[-' ](?P<year>\d\d)", re.IGNORECASE),
)
_NUMBERED = re.compile(r"(?:k?w|wk|week|m)?\.? ?(\d{1,4})(?:[.,]0+)?", re.IGNORECASE)


def is_packed_period(table: Table, column: int) -> bool:
    return part_of_date(table.header[column]) in ("week", "month") and _unpacked(table.first_text(column))[0] > 0


def _number(text: str) -> int:
    """-1 if it has none."""
    if match := _NUMBERED.fullmatch(text):
        return int(match[1])
    return dates.MONTHS.index(text[:3].lower()) + 1 if text[:3].lower() in dates.MONTHS and text.isalpha() else -1


def _unpacked(text: str) -> tuple[int, int]:
    match = next(filter(None, (form.fullmatch(text) for form in _PACKED)), None)
    return (dates.full_year(match["year"]), _number(match["number"])) if match else (-1, -1)


def _each(table: Table, column: int, read: Callable[[str], object]) -> np.ndarray:
    texts, which = table.distinct(column)
    return np.array([*map(read, texts)])[which]


def read_periods(model: Model, table: Table, columns: tuple[int, ...], system: str | None) -> Stamps:
    """The titles say which column is which. Of two that do not, the first is the year and the second the week."""
    rank = {"year": 0, "month": 2, "day": 3}
    columns = tuple(sorted(columns, key=lambda at: rank.get(part_of_date(table.header[at]) or "", 1)))
    titles = [table.header[at] for at in columns]
    if len(columns) == 2 and part_of_date(titles[1]) == "month" and part_of_date(titles[0]) == "week":
        raise _unclear(table, titles)
    if len(columns) == 1:
        numbers = _each(table, columns[0], _unpacked)
    else:
        numbers = np.column_stack([_each(table, at, _number) for at in columns])
    part = part_of_date(titles[-1])
    if len(columns) == 3 and part_of_date(titles[1]) == "month" and part == "day":
        return Stamps(_dates(table, numbers, datetime.date, "year, month and day"), columns)
    if len(columns) == 2 and part == "day" and "month" not in titles[1].lower():
        return Stamps(_dates(table, numbers, _day_of_year, "year and day"), columns)
    if len(columns) < 3 and part == "month":
        return Stamps(_dates(table, numbers, dates.month_end, "year and month"), columns, period="month")
    never_past_twelve = numbers[:, 1].max() <= 12 and np.ptp(numbers[:, 0]) > 0
    if len(columns) == 3 or part not in ("week", None) or (part is None and never_past_twelve and system is None):
        raise _unclear(table, titles)
    return _weeks(model, table, columns, numbers, system or week_system(*titles))


def _unclear(table: Table, titles: list[str]) -> InputError:
    hint = "Title them 'year' and 'week'; 'year' and 'month'; or 'year', 'month' and 'day'."
    return InputError("E412", f"it is not clear how {listed(map(quoted, titles))} make a date", hint, table.place())


def _day_of_year(year: int, day: int) -> datetime.date:
    date = datetime.date(year, 1, 1) + datetime.timedelta(day - 1)
    if date.year != year:
        raise ValueError(f"{year} has no day {day}")
    return date


def _dates(table: Table, numbers: np.ndarray, date_of: Callable[..., datetime.date], what: str) -> np.ndarray:
    distinct, first, which = np.unique(numbers, axis=0, return_index=True, return_inverse=True)
    found = np.empty(len(distinct), "datetime64[s]")
    for at in np.argsort(first):
        try:
            if distinct[at].min() < 0:
                raise ValueError("one is missing, or is not a whole number")
            found[at] = date_of(*distinct[at].tolist())
        except (ValueError, OverflowError) as error:
            raise InputError("E403", f"the row has no {what}: {error}", "Correct it.", table.place(first[at])) from None
    return found[which.ravel()]


def _weeks(model: Model, table: Table, columns: tuple[int, ...], pairs: np.ndarray, system: str | None) -> Stamps:
    """Which weeks are meant matters only if the spec has a start date, or if the two space the rows differently."""
    readings, faults = {}, {}
    for name in ("iso", "sunday"):
        try:
            readings[name] = _dates(table, pairs, partial(dates.week_end, system=name), "year and week")
        except InputError as error:
            faults[name] = error
    if not readings or system in faults:
        fault = faults[system or "iso"].faults[0]
        hint = f"Correct it, or give --weeks {min(readings)}, which has that week." if readings else fault.hint
        raise InputError(fault.code, fault.message, hint, fault.place)
    if system or len(readings) == 1:
        return Stamps(readings[system or min(readings)], columns, period="week")
    if model.start_date or np.ptp(readings["iso"] - readings["sunday"]):
        message = "the weeks could be ISO weeks (Monday to Sunday) or Sunday-based ones (Sunday to Saturday)"
        raise InputError("E412", message, "Add --weeks iso or --weeks sunday.", table.place())
    log.info("the weeks could be ISO or Sunday-based. The times are the same; --weeks iso|sunday gives them dates")
    return Stamps(readings["iso"], columns, calendar_is_sure=False, period="week")
