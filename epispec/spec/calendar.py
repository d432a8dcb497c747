"""What rests on the date: `day_of_year`, and the factors of the days of the week.

The date of the start may come from a table, so it is a hidden constant, which the runtime sets.
"""

import datetime
from collections.abc import Iterator

from epispec.errors import InputError, Place
from epispec.spec.formula import Call, Formula, Name, Number, Sum
from epispec.spec.scope import Scope
from epispec.spec.types import DAY_OF_YEAR, START_DAY, TIME, Constant, Definition, Parameter
from epispec.support.units import WEEKDAYS, day_number, days_in

_WEEK = "day of the week"
_TODAY = "days so far"
_POSITION = "place in the week"
_STAND_IN = datetime.date(2001, 1, 1)  # for `show` and `check`, which need no date


def weekday_factor(scope: Scope, observation: str, place: Place, is_optional: bool) -> Formula:
    """Declares the seven parameters. The factor is that of the row's day, over their mean."""
    scope.strata[_WEEK] = WEEKDAYS
    factors = Parameter(name=f"{observation}_weekday", place=place, indices=(("day", _WEEK),), values=(1.0,) * 7)
    if factors.name in scope.entries:
        message = f"'weekday' makes the parameters '{factors.name}', and the spec has that name already"
        raise InputError("E121", message, "Rename yours.", place)
    scope.weekday_factors.append(factors)
    scope.dated_at = scope.dated_at or place
    scope.needs_weekdays |= not is_optional
    own = Name(factors.name, ("day#",))
    # A time in other units than days may fall a rounding error short of midnight.
    today = Call("mod", (Call("floor", (Call("+", (Name(_TODAY), Number(1e-6))),)), Number(7.0)))
    chosen = Call("if", (Call("==", (today, Name(_POSITION, ("day#",)))), own, Number(0.0)))
    return Call("*", (Number(7.0), Sum("day#", _WEEK, chosen), Call("inv", (Sum("day#", _WEEK, own),))))


def calendar_entries(
    scope: Scope, unit: str, start: float, date: datetime.date | None
) -> Iterator[Constant | Definition]:
    if (place := scope.dated_at) is None:
        return

    def defined(name: str, formula: Formula) -> Definition:
        return Definition(name=name, place=place, formula=formula, implicit=True, may_vary=True)

    try:
        days = days_in(unit, place)
    except InputError:
        if scope.needs_weekdays or scope.uses_day_of_year:
            raise
        days = 1.0  # no row can be dated, so `if_daily` leaves the factors at 1
    elapsed = Call("*", (Number(days), Call("+", (Name(TIME), Number(-start)))))
    yield Constant(name=START_DAY, place=place, values=(day_number(date or _STAND_IN),))
    yield defined(_TODAY, Call("+", (Name(START_DAY), elapsed)))
    if scope.weekday_factors:
        yield Constant(name=_POSITION, place=place, indices=(("day", _WEEK),), values=tuple(map(float, range(7))))
    if scope.uses_day_of_year:
        # The last of four centuries, and the last of four years, is a day longer than the others.
        yield defined("day of 400 years", Call("mod", (Name(_TODAY), Number(146_097.0))))
        yield defined("day of 4 years", Call("mod", (_in_quarter(Name("day of 400 years"), 36_524), Number(1461.0))))
        yield defined(DAY_OF_YEAR, _in_quarter(Name("day of 4 years"), 365))


def _in_quarter(day: Name, length: int) -> Formula:
    passed = (Call(">=", (day, Number(float(length * count)))) for count in (1, 2, 3))
    return Call("+", (day, Call("*", (Number(-float(length)), Call("+", tuple(passed))))))
