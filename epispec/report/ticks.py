"""Short tick labels that need no offset in a corner, and a log scale that has room for zero."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.ticker import Formatter, Locator, MaxNLocator

_UNITS = ((1e9, "bn"), (1e6, "M"), (1e3, "k"))
_LONGEST = 7  # characters with a unit; a longer number is easier to read in full


def short_number(value: float, unit: tuple[float, str] | None = None) -> str:
    if value == 0 or not 1e-4 <= abs(value) < 1e13:
        text = f"{value + 0.0:.6g}"
    else:
        size, letter = unit or next((own for own in _UNITS if abs(value) >= own[0]), (1, ""))
        text = f"{value / size:,.12g}{letter}"
    return text.replace("-", "\N{MINUS SIGN}")


class _Numbers(Formatter):
    def __init__(self, shares_unit: bool) -> None:
        self.shares_unit = shares_unit

    def __call__(self, x: float, pos: int | None = None) -> str:
        return short_number(x)

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        if not self.shares_unit:
            return [short_number(value) for value in values]
        top = max(map(abs, values), default=0)
        values = [value * (abs(value) > 1e-10 * top) for value in values]  # a zero may be off by a rounding error
        unit = next((own for own in _UNITS if top >= max(own[0], 1e4)), (1, ""))
        labels = [short_number(value, unit) for value in values]
        return labels if all(len(own) <= _LONGEST for own in labels) else [short_number(v, (1, "")) for v in values]


class _Decades(Locator):
    """Powers of ten from `least` on, and zero. A narrow span gets finer ticks."""

    def __init__(self, least: float, most_ticks: int) -> None:
        self.least, self.most_ticks = least, most_ticks

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        powers = 10.0 ** np.arange(round(math.log10(self.least)), math.log10(max(vmax, self.least)) + 1e-9)
        powers = powers[powers >= vmin]
        ticks = powers[:: math.ceil(len(powers) / self.most_ticks) or 1]
        if len(powers) < 3:
            first = max(10.0 ** math.floor(math.log10(max(vmin, self.least))), self.least)
            is_roomy = self.most_ticks > 5 or vmax < 20 * vmin
            ticks = first * np.outer([1, 10, 100, 1000], [1, 2, 5] if is_roomy else [1, 3]).ravel()
        ticks = np.append(0, ticks)
        ticks = ticks[(ticks >= vmin) & (ticks <= vmax)]
        return ticks if len(ticks) > 2 else MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(vmin, vmax)


def plain_scale(axis: Any) -> None:
    axis.yaxis.set(
        major_locator=MaxNLocator("auto", steps=[1, 2, 5, 10], min_n_ticks=3), major_formatter=_Numbers(True)
    )


def log_scale(axis: Any, least: float, most_ticks: int) -> None:
    """It is even from zero to `least`, a power of ten."""
    axis.set_yscale("symlog", linthresh=least, linscale=0.4)
    axis.yaxis.set(major_locator=_Decades(least, most_ticks), major_formatter=_Numbers(False))
    axis.tick_params(axis="y", which="minor", left=False)


class _Dates(Formatter):
    """What seldom changes, such as the year, stands on a second line, under the first tick that has it."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{dates.num2date(x):%Y-%m-%d}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        moments, labels, before = [dates.num2date(value) for value in values], [], ""
        if any(own.hour or own.minute or own.second for own in moments):
            forms = "%H:%M" + ":%S" * any(own.second for own in moments), "%d %b %Y"
        elif any(own.day > 1 for own in moments):
            forms = "%d %b", "%Y"
        else:
            forms = ("%b", "%Y") if any(own.month > 1 for own in moments) else ("%Y", "")
        for moment in moments:
            first, second = (moment.strftime(form) for form in forms)
            first = first.lstrip("0") if forms[0] == "%d %b" else first
            labels.append(first if second == before else f"{first}\n{second.lstrip('0')}")
            before = second
        return labels


class _Calendar(Locator):
    """Even steps, where Matplotlib's own put the 29th beside the 1st."""

    def __init__(self, most_ticks: int) -> None:
        self.most_ticks = most_ticks

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        least = (vmax - vmin) / self.most_ticks  # in days
        if vmax - vmin < 2 or least > 365:
            locator = dates.AutoDateLocator(minticks=2, maxticks=self.most_ticks)
            ticks = np.asarray(locator.tick_values(dates.num2date(vmin), dates.num2date(vmax)))
        elif least <= 21:
            step = next(days for days in (1, 2, 3, 7, 14, 21) if days >= least)
            monday = dates.date2num(np.datetime64("2001-01-01"))
            ticks = np.arange(monday + step * math.ceil((vmin - monday) / step), vmax + 1e-9, step)
        else:
            step = next(months for months in (1, 2, 3, 4, 6, 12) if 30.5 * months >= least)
            first, last = (np.datetime64(dates.num2date(end).date(), "M") for end in (vmin, vmax))
            months = np.arange(first, last + 1)
            ticks = dates.date2num(months[months.astype(int) % step == 0])
        return ticks[(ticks >= vmin) & (ticks <= vmax)]


def date_scale(axis: Any, most_ticks: int) -> None:
    axis.xaxis.set(major_locator=_Calendar(most_ticks), major_formatter=_Dates())


def time_scale(axis: Any, most_ticks: int) -> None:
    """Times may be years, which take no comma."""
    axis.xaxis.set_major_locator(MaxNLocator(most_ticks, steps=[1, 2, 5, 10]))
    axis.xaxis.set_major_formatter(lambda time, _: f"{round(time, 12) + 0.0:.10g}".replace("-", "\N{MINUS SIGN}"))
