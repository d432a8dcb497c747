"""Dates, weeks and months as people write them. A week or a month stands for its last day."""

import calendar
import datetime
import re
from collections.abc import Callable, Iterable
from typing import NoReturn

import numpy as np

from epispec.data.io.numerals import Numerals
from epispec.errors import InputError, Place, quoted

_CLOCK = r"(?:[T ]+(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?\s*(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})(?:[-/.] ?|(?=\d{{4}}$))(\d\d?)[-/.]? ?(\d\d?)\.?{_CLOCK}", re.IGNORECASE)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{{4}}|\d\d),?{_CLOCK}", re.IGNORECASE)
_ISO_WEEK = re.compile(r"(\d{4})[- ]?K?W ?(\d\d?)(?:-([1-7]))?", re.IGNORECASE)
_YEAR_AND_MONTH = re.compile(r"(\d{4})(?:[-/_ ]|-?M)(\d\d?)")
_RANGE = re.compile(r"\d{4}-\d\d-\d\d ?(?:/|–|-|to) ?(\d{4})-(\d\d)-(\d\d)")
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED = re.compile(
    rf"(?:[a-z]{{3,9}},? )??(?:(\d\d?)(?:st|nd|rd|th)?[-./ ]*)?({'|'.join(MONTHS)})[a-z]*[-./, ]*"
    rf"(?:(\d\d?)(?:st|nd|rd|th)?[-./, ]+)?(\d{{4}}|\d\d){_CLOCK}",
    re.IGNORECASE,
)

_NOT_A_TIME = np.iinfo(np.int64).min

Locate = Callable[[int], Place]


def looks_dated(text: str) -> bool:
    if text.isdigit() or re.fullmatch(r"\d+\.\d+", text):
        return False
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _ISO_WEEK, _YEAR_AND_MONTH, _RANGE, _NAMED))


def period_of(text: str) -> str | None:
    """'week' or 'month', if the date is written as one."""
    if match := _ISO_WEEK.fullmatch(text):
        return None if match[3] else "week"
    named = _NAMED.fullmatch(text)
    return "month" if _YEAR_AND_MONTH.fullmatch(text) or (named and not (named[1] or named[3])) else None


def month_end(year: int, month: int) -> datetime.date:
    if not 1 <= month <= 12:
        raise ValueError(f"there is no month {month}")
    return datetime.date(year, month, calendar.monthrange(year, month)[1])


def week_end(year: int, week: int, system: str) -> datetime.date:
    """ISO weeks end on Sunday, and Sunday-based (MMWR) weeks on Saturday. Week 1 holds 4 January in both."""

    def first_end(of: int) -> datetime.date:
        fourth = datetime.date(of, 1, 4)
        return fourth + datetime.timedelta((6 - (system == "sunday") - fourth.weekday()) % 7)

    end = first_end(year) + datetime.timedelta(7 * (week - 1))
    if week < 1 or end >= first_end(year + 1):
        raise ValueError(f"{year} has no week {week}")
    return end


def full_year(text: str) -> int:
    return int(text) + (0 if len(text) == 4 else 1900 if int(text) > 68 else 2000)


def _moment(year: int, month: int, day: int, clock: tuple[str | None, ...]) -> datetime.datetime:
    hour, minute, second = (int(part or 0) for part in clock[:3])
    if clock[3]:
        hour = hour % 12 + 12 * (clock[3].lower() == "pm")
    return datetime.datetime(year, month, day, hour, minute, second)


def _date(text: str, order: str, weeks: str) -> datetime.date:
    if match := _ISO_WEEK.fullmatch(text):
        return week_end(int(match[1]), int(match[2]), weeks) - datetime.timedelta(7 - int(match[3] or 7))
    if match := _YEAR_AND_MONTH.fullmatch(text):
        return month_end(int(match[1]), int(match[2]))
    if match := _RANGE.fullmatch(text):
        return datetime.date(int(match[1]), int(match[2]), int(match[3]))
    if match := _YEAR_FIRST.fullmatch(text):
        return _moment(int(match[1]), int(match[2]), int(match[3]), match.groups()[3:])
    if match := _YEAR_LAST.fullmatch(text):
        day, month = map(int, (match[1], match[3]) if order == "dmy" else (match[3], match[1]))
        return _moment(full_year(match[4]), month, day, match.groups()[4:])
    match = _NAMED.fullmatch(text)
    if not match or not (match[1] or match[3] or len(match[4]) == 4):  # Mar-20 has no year, or no day
        raise ValueError("it is in no known form")
    year, month = full_year(match[4]), MONTHS.index(match[2].lower()) + 1
    return _moment(year, month, int(match[1] or match[3] or month_end(year, month).day), match.groups()[4:])


def evident_order(texts: Iterable[str]) -> str | None:
    """Where only one place ever holds a number above 12."""
    parts = [match for text in texts if (match := _YEAR_LAST.fullmatch(text)) and len(match[4]) == 4]
    orders = [order for order, at in (("dmy", 1), ("mdy", 3)) if any(int(match[at]) > 12 for match in parts)]
    return orders[0] if len(orders) == 1 else None


def _day_order(texts: list[str], refuse: Callable[[str, str, str, str], NoReturn]) -> str:
    parts = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    first, last = ({match[at] for match in parts} for at in (1, 4))
    if all(len(text) == 2 for text in last) and len(first) == 1 < len(last) and int(min(first)) > 12:
        refuse(
            parts[0][0], "E412", "may have its year first", "Write years with four digits; or add --dates dmy or mdy."
        )
    if any(int(match[1]) > 12 for match in parts) or all(int(match[1]) == int(match[3]) for match in parts):
        return "dmy"
    if any(int(match[3]) > 12 for match in parts):
        return "mdy"
    if all(match[2] == "." for match in parts):  # no country writes the month first with points
        return "dmy"
    unclear = next(match[0] for match in parts if int(match[1]) != int(match[3]))
    return refuse(
        unclear,
        "E412",
        "could have the day or the month first, and no other date tells",
        "Add --dates dmy or --dates mdy.",
    )


def read_dates(cells: np.ndarray, locate: Locate, order: str | None, weeks: str | None) -> np.ndarray:
    """NaT where a cell is missing."""

    def refuse(text: str, code: str, cause: str, hint: str) -> NoReturn:
        raise InputError(code, f"{quoted(text)} {cause}", hint, locate(int(np.argmax(cells == text)))) from None

    texts = [text for text in dict.fromkeys(cells) if not Numerals.is_missing(text)]
    order, found = order or _day_order(texts, refuse), {}
    for text in texts:
        try:
            found[text] = np.datetime64(_date(text, order, weeks or "iso"))
        except (ValueError, OverflowError) as error:
            refuse(text, "E403", f"is not a date: {error}", "Write dates as 2020-03-31, and weeks as 2020-W14.")
    seconds = {text: date.astype("datetime64[s]").astype(np.int64).item() for text, date in found.items()}
    return np.fromiter((seconds.get(text, _NOT_A_TIME) for text in cells), np.int64, len(cells)).view("datetime64[s]")
