"""Finds a table's times, and puts them on the model's clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.data.io import dates
from epispec.data.io.numerals import Numerals
from epispec.data.io.table import Table, folded
from epispec.data.table_options import TableOptions
from epispec.dynamics.clock import as_date, model_time, time_of_dates
from epispec.errors import InputError, listed, log, quoted
from epispec.model import Model

TIME_NAMES = ("time", "date", "year", "week", "day", "month", "t")
_UNITS = ("hour", "day", "week", "month", "year")
_WEEKLY = re.compile(r"week|woche|semaine|semana|^k?w$", re.IGNORECASE)
_YEARLY = re.compile(r"(iso|epi|mmwr)?(year|jahr|année|año)")


@dataclass(frozen=True)
class Stamps:
    """A time or a date for each row, and the columns that they came from."""

    values: np.ndarray
    columns: tuple[int, ...]
    calendar_is_sure: bool = True

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    def on_clock(self, model: Model, origin: Any) -> np.ndarray:
        return time_of_dates(model, self.values, origin) if self.dated else self.values

    def within(self, model: Model, name: str, limit: Any, origin: Any) -> np.ndarray:
        """The rows that --since or --until keeps. A limit that is a number says nothing until there is an origin."""
        date: Any = as_date(limit)
        if limit is None or (self.dated and origin is None and date is None):
            return np.ones(len(self.values), dtype=bool)
        if self.dated and date is not None:
            own, edge = (
                self.values.astype("datetime64[D]") if date == date.astype("datetime64[D]") else self.values,
                date,
            )
        else:
            own, edge = self.on_clock(model, origin), model_time(model, name, limit, origin)
        return own >= edge if name == "since" else own <= edge


def _first_text(table: Table, column: int) -> str:
    cells = table.columns[column]
    return next((text for text in cells[:1000] if not Numerals.is_missing(text)), "") if cells.dtype.kind == "O" else ""


def _is_dated(table: Table, column: int) -> bool:
    return table.columns[column].dtype.kind == "M" or dates.looks_dated(_first_text(table, column))


def _unit_in(title: str) -> str | None:
    return next((unit for unit in _UNITS if re.fullmatch(rf"(t|time)?\W*{unit}s?\W*", folded(title))), None)


def _time_columns(model: Model, table: Table, chosen: str | None) -> tuple[int, ...]:
    if chosen is not None:
        titles = [chosen] if table.find(chosen) is not None else re.split(r"\s*[,+]\s*", chosen, maxsplit=1)
        return tuple(table.require(title) for title in titles)
    if (column := table.find("time", model.compartments)) is not None:
        return (column,)
    columns, unit = range(len(table.header)), model.time_unit.lower().removesuffix("s")
    dated = [at for at in columns if _is_dated(table, at) or folded(table.header[at]) == "date"]
    dated = [at for at in dated if folded(table.header[at]) == "date"] or dated
    years = [at for at in columns if _YEARLY.fullmatch(folded(table.header[at]))]
    weeks = [at for at in columns if _WEEKLY.search(table.header[at]) and at not in dated]
    counted = [
        at for at in columns if (_unit_in(table.header[at]) == unit or table.header[at] == "t") and at not in dated
    ]
    by_calendar = [tuple(dated)] if len(dated) == 1 else [(*years, *weeks)] * (len(years) == len(weeks) == 1)
    by_number = [tuple(counted)] * (len(counted) == 1 and not (years and unit != "year"))
    choices = by_calendar + by_number if model.start_date else by_number + by_calendar
    if not choices:
        hint = f"Name it 'time', or choose it with --time. The columns are {listed(map(quoted, table.header), 20)}."
        raise InputError("E401", "it is not clear which column holds the times", hint, table.place())
    log.info(f"{table.file}: the times are those under {listed(quoted(table.header[at]) for at in choices[0])}")
    return choices[0]


def read_stamps(model: Model, table: Table, options: TableOptions) -> Stamps:
    columns = _time_columns(model, table, options.time)
    title, first = table.header[columns[0]], _first_text(table, columns[0])
    packed = re.fullmatch(r"((?:19|20)\d\d)[-/_ ]?(\d\d?)", first or str(table.columns[columns[0]][0]))
    if len(columns) == 2:
        stamps = _weeks(model, table, columns, np.column_stack([table.numbers(at) for at in columns]), options.weeks)
    elif packed and _WEEKLY.search(title):
        pairs = [re.fullmatch(r"(\d{4})[-/_ ]?(\d\d?)", text) for text in table.texts(columns[0])]
        stamps = _weeks(
            model, table, columns, np.array([m.groups() if m else (np.nan,) * 2 for m in pairs], float), options.weeks
        )
    else:
        stamps = Stamps(read_moments(table, columns, options)[:, 0], columns)
    for row in np.flatnonzero(~np.isfinite(stamps.values))[:1]:
        raise InputError("E403", "the row has no time", "Give it one, or remove it.", table.place(row))
    if not stamps.dated and _unit_in(title) not in (None, model.time_unit.lower().removesuffix("s")):
        table.notes.append(
            f"{table.file}: the numbers under {quoted(title)} are taken as {model.time_unit}s, the spec's time.unit"
        )
    return stamps


def read_moments(table: Table, columns: Sequence[int], options: TableOptions) -> np.ndarray:
    """[row, column] of numbers, or of dates if any column has them."""
    if all(table.columns[at].dtype.kind == "M" for at in columns):
        return np.column_stack([table.columns[at] for at in columns])
    if not any(_is_dated(table, at) for at in columns):
        numbers = np.column_stack([table.numbers(at) for at in columns])
        known = numbers[np.isfinite(numbers)]
        is_packed = len(known) and np.all(
            (known > 1.5e7) & (known < 2.2e7) & (known % 100 <= 31) & (known % 10_000 <= 1231)
        )
        if not is_packed and len(known) and known.min() > 10_000 and folded(table.header[columns[0]]) == "date":
            hint = "These look like a spreadsheet's day numbers. Format the column as dates, and save it again."
            raise InputError("E403", f"{known[0]:g} is not a date", hint, table.place(0))
        if not is_packed:
            return numbers
    cells = np.column_stack([table.texts(at) for at in columns])
    found = dates.read_dates(cells.ravel(), lambda at: table.place(at // len(columns)), options.dates, options.weeks)
    return found.reshape(cells.shape)


def _weeks(model: Model, table: Table, columns: tuple[int, ...], pairs: np.ndarray, system: str | None) -> Stamps:
    """Which weeks are meant matters only if the spec has a start date, or if the two space the rows differently."""
    readings, fault = [], None
    for name in [system] if system else ["iso", "sunday"]:
        ends = np.empty(len(pairs), "datetime64[s]")
        try:
            for row, (year, week) in enumerate(pairs.tolist()):
                ends[row] = dates.week_end(int(year), int(week), name)
            readings.append(ends)
        except (ValueError, OverflowError) as error:
            fault = InputError(
                "E403", f"the row has no year and week: {error}", "Check it, and --weeks.", table.place(row)
            )
    if fault and not readings:
        raise fault
    if len(readings) == 2 and (model.start_date or np.ptp(readings[0] - readings[1])):
        message = "the weeks could be ISO weeks (Monday to Sunday) or Sunday-based ones (Sunday to Saturday)"
        raise InputError("E412", message, "Add --weeks iso or --weeks sunday.", table.place())
    if len(readings) == 2:
        log.info("the weeks could be ISO or Sunday-based. The times are the same; --weeks iso|sunday gives them dates")
    return Stamps(readings[0], columns, calendar_is_sure=len(readings) == 1)
