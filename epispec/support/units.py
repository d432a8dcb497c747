"""The units of time in which dates can be counted."""

import datetime

from epispec.errors import InputError, Place, listed

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS_IN = {"second": 1 / 86400, "minute": 1 / 1440, "hour": 1 / 24, "day": 1.0, "week": 7.0}
_DAYS_IN |= {"month": 365.25 / 12, "year": 365.25}


def days_in(unit: str, place: Place | None = None) -> float:
    days = _DAYS_IN.get(unit.lower().removesuffix("s"))
    if days is None:
        hint = f"Set time.unit to one of {listed(_DAYS_IN)}."
        raise InputError("E204", f"dates cannot be counted in the unit '{unit}'", hint, place)
    return days


def day_number(date: datetime.date) -> float:
    """The days since 1 January of the year 1, which was a Monday."""
    return float(date.toordinal() - 1)
