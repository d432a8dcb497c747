"""Tables of counts, as independent series in time order."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.data.io.table import Table
from epispec.data.table_options import TableOptions
from epispec.data.times import Stamps, read_stamps
from epispec.dynamics.observations import SAME_SPACING, period_starts, usual_spacing
from epispec.errors import InputError, Place, listed, log, quoted, suggest
from epispec.model import Model
from epispec.model.metadata import Observation
from epispec.support.units import days_in

_BEGINNING = re.compile("start|begin|commenc", re.IGNORECASE)


@dataclass(frozen=True)
class Series:
    """`values[row, column]`, with NaN for what is missing. `origin` is the date of the model's start."""

    label: str
    times: np.ndarray
    columns: tuple[str, ...]
    values: np.ndarray
    origin: Any = None
    place: Callable[[int], Place | None] = lambda row: None


@dataclass(frozen=True)
class Counts:
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()


def column_names(model: Model) -> tuple[str, ...]:
    return (*model.sums, *model.metadata.observations, *model.transition_sums)


def read_counts(model: Model, table: Table, options: TableOptions) -> Counts:
    known, stamps, run = column_names(model), read_stamps(model, table, options), table.find("run")
    used = {name: at for name in known if (at := table.find(name, known)) is not None and at not in stamps.columns}
    if not used:
        message = f"none of the columns {listed(map(quoted, table.header), 20)} belongs to the model"
        hint = (
            f"Name one after {listed(known)}, or use --column {next(iter(model.metadata.observations), known[0])}=NAME."
        )
        raise InputError("E402", message, hint, table.place())
    reader = _SeriesReader(model, table, options, stamps, used)
    series = tuple(found for label, rows in table.groups(run) if (found := reader.read(label, rows)))
    if not series:
        raise InputError(
            "E402", "the table has no values in the chosen span", "Check --since and --until.", table.place()
        )
    own_date = table.find("date") if table.find("time") in stamps.columns else None  # as `simulate` writes it
    notes = table.unused_note([*stamps.columns, run, own_date, *used.values()], [n for n in known if n not in used])
    return Counts(series, (*notes, *dict.fromkeys(reader.notes)))


class _SeriesReader:
    def __init__(self, model: Model, table: Table, options: TableOptions, stamps: Stamps, used: dict[str, int]) -> None:
        self.model, self.table, self.options, self.stamps, self.used = model, table, options, stamps, used
        self.values = np.column_stack([table.numbers(at) for at in used.values()])
        self.observations, self.notes = model.metadata.observations, list[str]()
        counted = [
            n for n in used if n in model.transition_sums or (n in self.observations and self.observations[n].resets)
        ]
        aliases = {str(title): name for name, title in options.column.items()}
        self.cumulative = [aliases.get(name, name) for name in options.cumulative]
        for name in set(self.cumulative) - set(counted):
            hint = suggest(name, counted, "It must name a column of incidence(...) or of a transition's events.")
            raise InputError("E201", f"{quoted(name)} cannot be read as cumulative", hint, table.place())

    def read(self, label: str, rows: np.ndarray) -> Series | None:
        model, options, stamps = self.model, self.options, self.stamps
        rows = rows[np.argsort(stamps.values[rows], kind="stable")]
        own = Stamps(stamps.values[rows], stamps.columns)
        self._check_distinct(rows)
        origin = model.start_date or self._origin(own)
        kept = own.within(model, "since", options.since, origin) & own.within(model, "until", options.until, origin)
        times, values = own.on_clock(model, origin), self.values[rows]
        for column, name in enumerate(self.used):
            if name in self.cumulative:
                values[:, column] = self._increments(name, rows, times, values[:, column], kept)
        if np.isnan(values[kept]).all():
            return None
        self.notes += self._doubts(times[kept], values[kept])
        rows, shown = rows[kept], origin if stamps.calendar_is_sure else None
        return Series(
            label, times[kept], tuple(self.used), values[kept], shown, lambda row: self.table.place(rows[row])
        )

    def _doubts(self, times: np.ndarray, values: np.ndarray) -> Iterator[str]:
        """What can be read, but is more often a mistake."""
        file, title, spacing = self.table.file, self.table.header[self.stamps.columns[0]], usual_spacing(times)
        if not self.stamps.dated and np.all((times // 100 >= 1900) & (times // 100 < 2100) & (times % 100 <= 53)):
            yield f"{file}: the times are taken as plain numbers. If they are years and weeks, name the column 'week'"
        for name, own in zip(self.used, values.T, strict=True):
            if (observation := self.observations.get(name)) is None:
                continue
            if observation.distribution.is_discrete and np.any(own % 1 > 0):
                yield f"{file}: {name} is a count, but holds {own[own % 1 > 0][0]:g}. Check the decimal mark"
            if observation.resets and _BEGINNING.search(title):
                yield f"{file}: {quoted(title)} is taken as the end of each period of {name}, and not as its start"
            gaps = int(np.sum(np.diff(times) > (1 + 2 * SAME_SPACING) * spacing))
            if observation.resets and observation.period is None and gaps and name not in self.cumulative:
                yield (
                    f"{file}: each row of {name} is taken to count a period of {spacing:g}, and {gaps} longer gaps as "
                    "missing rows. If a row holds all since the one before, give it 'period: since_previous'"
                )

    def _origin(self, stamps: Stamps) -> Any:
        """Without a date in the spec, the model starts at the first row, or one period before it for incidence."""
        dates = stamps.values[stamps.within(self.model, "since", self.options.since, None)]
        if not stamps.dated or not len(dates):
            return stamps.values[0] if stamps.dated else None
        lead, days = 0.0, (dates - dates[0]) / np.timedelta64(1, "D")
        if any(name in self.observations and self.observations[name].resets for name in self.used):
            periods = [self.observations[name].period for name in self.used if name in self.observations]
            given = [period * days_in(self.model.time_unit) for period in periods if isinstance(period, float)]
            lead = max(given, default=usual_spacing(days) or days_in(self.model.time_unit))
        origin = dates[0] - np.timedelta64(round(lead * 86400), "s")
        if self.stamps.calendar_is_sure:
            log.info(
                f"the model starts on {str(origin).removesuffix('T00:00:00')}; time.start in the spec sets another date"
            )
        return origin

    def _check_distinct(self, rows: np.ndarray) -> None:
        table, stamps = self.table, self.stamps.values[rows]
        for at in np.flatnonzero(stamps[1:] == stamps[:-1])[:1]:
            first, second = rows[at], rows[at + 1]
            others = [c for c in range(len(table.header)) if c not in self.used.values() and table.header[c]]
            differing = next((c for c in others if table.columns[c][first] != table.columns[c][second]), None)
            hint = "Remove one of the rows. Separate series need a 'run' column."
            if differing is not None:
                hint = f'Choose one series, as in --where "{table.header[differing]}={table.texts(differing)[first]}".'
            raise InputError(
                "E404", f"the time is given twice; it is also on line {table.lines[first]}", hint, table.place(second)
            )

    def _increments(
        self, name: str, rows: np.ndarray, times: np.ndarray, totals: np.ndarray, kept: np.ndarray
    ) -> np.ndarray:
        """A difference is kept only where it spans just the reporting period of its row."""
        observation: Observation | None = self.observations.get(name)
        since_previous = observation is not None and observation.period == "since_previous"
        recorded = ~np.isnan(totals) & (kept if since_previous else True)
        at, increments = np.flatnonzero(recorded), np.full(len(totals), np.nan)
        earlier = totals[~np.isnan(totals) & ~kept & (times <= self.model.start)] if since_previous else []
        increments[at] = np.diff(totals[at], prepend=earlier[-1] if len(earlier) else 0)
        for row in np.flatnonzero((increments < 0) & kept)[:1]:
            message = f"the cumulative {name} falls from {totals[row] - increments[row]:g} to {totals[row]:g}"
            hint = "Correct it, or leave the values that were revised blank."
            raise InputError("E408", message, hint, self.table.place(rows[row]))
        start = self.model.start
        wanted = period_starts(observation, times, recorded, start) if observation else np.append(start, times[:-1])
        misfit = (
            at[~np.isclose(np.append(start, times[at[:-1]]), np.maximum(wanted[at], np.minimum(start, times[0])))]
            if len(at)
            else at
        )
        increments[misfit] = np.nan
        if lost := int(kept[misfit].sum()):
            note = f"{self.table.file}: {lost} rises of {name} span more or less than one period, and are left out"
            self.notes.append(f"{note}; 'period: since_previous' uses them all")
        return increments
