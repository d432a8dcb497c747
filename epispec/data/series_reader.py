"""What the rows of one series mean: their times, their periods and their corrections."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from epispec.data.constants import Constants
from epispec.data.corrections import correct
from epispec.data.doubts import doubts_of_kind, doubts_of_population, fixes_state
from epispec.data.io.table import Table
from epispec.data.reporting import (
    at_ends_of_periods,
    at_one_hour,
    counts_since_previous,
    kept_begins,
    reporting_spacing,
    spacing_notes,
)
from epispec.data.series import LARGEST, History, Series, begins_title, column_names, event_names
from epispec.data.stamps import Stamps, date_text
from epispec.data.summing import repeated_time, summed
from epispec.data.table_options import TableOptions
from epispec.data.versions import checked_published, latest, like_stamps
from epispec.dynamics.clock import time_of_dates
from epispec.dynamics.observations import period_starts, usual_spacing
from epispec.errors import InputError, log, quoted, suggest
from epispec.model import Model
from epispec.support.units import days_in

_DAY = np.timedelta64(1, "D")


@dataclass(frozen=True)
class Cells:
    """A table's numbers, by row."""

    values: np.ndarray
    begins_columns: dict[str, int]
    begins: dict[str, np.ndarray]
    published: np.ndarray | None


def read_cells(model: Model, table: Table, options: TableOptions, used: dict[str, int], dated: bool) -> Cells:
    values = np.column_stack([table.numbers(at, as_counts=True) for at in used.values()])
    for row, column in np.argwhere(np.abs(values) > LARGEST)[:1]:
        message = f"{list(used)[column]} cannot be {values[row, column]:g}"
        hint = f"A value is at most {LARGEST:g}. Leave a missing one blank."
        raise InputError("E406", message, hint, table.place(row))
    titles = {} if dated else {name: begins_title(name) for name in event_names(model) if name in used}
    columns = {name: table.header.index(own) for name, own in titles.items() if own in table.header}
    begins = {name: table.numbers(at) for name, at in columns.items()}
    return Cells(values, columns, begins, None if table.as_of is None else checked_published(table, options))


def no_values(what: str, table: Table, options: TableOptions) -> InputError:
    is_cut = options.since is not None or options.until is not None
    hint = "Check --since and --until." if is_cut else "Blank and negative values are missing ones."
    return InputError("E402", f"the {what} has no values" + " in the chosen span" * is_cut, hint, table.place())


class SeriesReader:
    """Works out what all of a series' rows mean, and only then drops those outside the span."""

    def __init__(
        self,
        model: Model,
        table: Table,
        options: TableOptions,
        stamps: Stamps,
        used: dict[str, int],
        cells: Cells,
        constants: Constants | None,
    ) -> None:
        self.model, self.table, self.options, self.used, self.notes = model, table, options, used, list[str]()
        self.values, self.stated, self.constants = cells.values, cells.begins, constants
        self.published = None if cells.published is None else like_stamps(model, table, cells.published, stamps)
        of_events = set(event_names(model))
        self.events = [name for name in used if name in of_events]
        self.stamps = self._at_ends(stamps) if table.by is None else stamps
        self.titles = {name: str(title) for name, title in options.column.items()}
        aliases = {title: name for name, title in self.titles.items()}
        self.cumulative = [aliases.get(name, name) for name in options.cumulative]
        for name in set(self.cumulative) - set(self.events):
            hint = suggest(name, self.events, "It must name a column of incidence(...) or of a transition's events.")
            raise InputError("E201", f"{quoted(name)} cannot be read as cumulative", hint, table.place())
        taken = {*used.values(), *stamps.columns, *cells.begins_columns.values(), *table.keys}
        others = [at for at, title in enumerate(table.header) if title and at not in taken]
        self.labels = sorted(others, key=lambda at: table.columns[at].dtype.kind != "O")

    def _at_ends(self, stamps: Stamps) -> Stamps:
        if self.events and stamps.dated and not self.used.keys() & self.model.sums.keys():
            stamps = at_one_hour(self.table, stamps, self.options.sum)
        return at_ends_of_periods(self.table, stamps, self.events) if self.events else stamps

    @cached_property
    def common_spacing(self) -> float:
        """That of most series of a panel, in days if they are dated. Zero if none shows one."""
        groups = () if self.table.by is None else self.table.groups(self.table.by)
        moments = (np.unique(self.stamps.values[rows]) for _, rows in groups)
        found = [usual_spacing((own - own[0]) / (_DAY if self.stamps.dated else 1)) for own in moments if len(own) > 1]
        return sorted(found)[(len(found) - 1) // 2] if found else 0.0

    def read(self, label: str, rows: np.ndarray) -> Series | None:
        options, table = self.options, self.table
        model, constants = (self.model, {}) if self.constants is None else self.constants.of(label)
        rows = rows if self.published is None else rows[np.argsort(self.published[rows], kind="stable")]
        rows = rows[np.argsort(self.stamps.values[rows], kind="stable")]
        stamps = self.stamps.rows(rows) if table.by is None else self._at_ends(self.stamps.rows(rows))
        moments, values, versions = stamps.values, self.values[rows], rows
        if self.published is not None:
            last = latest(table, rows, moments, self.published[rows], values, self.labels)
            rows, stamps, values = rows[last], stamps.rows(last), values[last]
        elif np.any(moments[1:] == moments[:-1]):
            if not options.sum:
                raise repeated_time(table, rows, moments, self.labels)
            first, values = summed(table, rows, moments, values, self.labels, column_names(model))
            rows, stamps = rows[first], stamps.rows(first)
        origin = model.start_date or self._origin(stamps, values, options.since)
        if stamps.dated and stamps.calendar_is_sure and not model.start_date:
            log.info(f"the model starts on {date_text(origin)}; time.start in the spec sets another date")
        unmoved = origin if model.start_date or options.since is None else self._origin(stamps, values, None)
        late_enough = stamps.within(model, "since", options.since, origin)
        kept = late_enough & stamps.within(model, "until", options.until, origin)
        if not kept.any():
            return None
        times, begins = stamps.on_clock(model, origin), {}
        for name, column in zip(self.used, values.T, strict=True):
            reported = correct(model, table, name, column, rows, kept, is_total=name in self.cumulative)
            if name in self.events:
                begins[name] = self._periods(name, column, reported, times, rows, kept)
        if np.isnan(values[kept]).all():
            return None
        shown = origin if stamps.calendar_is_sure else None
        whole = Series(label, times, tuple(self.used), values, shown, lambda row: table.place(rows[row]), {}, constants)
        series = replace(whole.rows(kept), begins={name: own for name, own in begins.items() if np.isfinite(own).any()})
        self.notes += doubts_of_kind(model, whole, table.file, self.titles, self.cumulative)
        self.notes += doubts_of_population(model, replace(whole, times=stamps.on_clock(model, unmoved)), table.file)
        self.notes += spacing_notes(model, series, table.file, stamps.dated, self.cumulative)
        if unmoved != origin:
            self._note_moved_start(series, values[~late_enough], unmoved, origin)
        if self.published is None:
            return series
        columns = dict(zip(self.used, self.values[versions].T, strict=True))
        dated, issued, own = map(self._in_units, (moments, self.published[versions], stamps.values[kept]))
        issues = np.union1d(issued, self.common_issues)
        return replace(series, history=History(dated, issued, columns, self.cumulative, issues, own))

    @cached_property
    def common_issues(self) -> np.ndarray:
        """When most series were published. The others then stood unchanged; one late series says no such thing."""
        assert self.published is not None
        groups = [np.unique(self.published[rows]) for _, rows in self.table.groups(self.table.by)]
        issues, series = np.unique(np.concatenate(groups), return_counts=True)
        return self._in_units(issues[2 * series > len(groups)])

    def _in_units(self, moments: np.ndarray) -> np.ndarray:
        return time_of_dates(self.model, moments, "2000-01-01") if self.stamps.dated else moments

    def _origin(self, stamps: Stamps, values: np.ndarray, since: Any) -> Any:
        """Without a date in the spec, the model starts at the first row, or where that row's period begins."""
        model, kept = self.model, stamps.within(self.model, "since", since, None)
        if not stamps.dated or not kept.any():
            return stamps.values[0] if stamps.dated else None
        dates, unit, leads = stamps.values[kept], days_in(model.time_unit), [0.0]
        days, named = (stamps.values - dates[0]) / _DAY, {"week": 7, "month": 30}.get(stamps.period or "", unit)
        spacing = reporting_spacing(days, kept) or self.common_spacing or named
        has_state = bool(self.used.keys() & model.sums.keys())
        for name, column in zip(self.used, values.T, strict=True):
            observation = model.metadata.observations.get(name)
            if name not in self.events or (observation is None and has_state):
                continue
            earlier = days[~kept & (~np.isnan(column) | (observation is None))]
            if counts_since_previous(observation) and len(earlier):
                leads.append(-earlier[-1])
            else:
                leads.append(
                    observation.period * unit if observation and isinstance(observation.period, float) else spacing
                )
        return dates[0] - np.timedelta64(round(max(leads) * 86400), "s")

    def _periods(
        self, name: str, column: np.ndarray, reported: np.ndarray, times: np.ndarray, rows: np.ndarray, kept: np.ndarray
    ) -> np.ndarray:
        """The series' `begins`. Blanks each rise of a total that does not span just its row's period."""
        model, observation = self.model, self.model.metadata.observations.get(name)
        wanted = kept_begins(observation, times, reported, kept, model.start)
        if len(times) == 1 and observation and observation.period is None and self.common_spacing:
            wanted = times - self.common_spacing / (days_in(model.time_unit) if self.stamps.dated else 1)
        if name in self.stated:
            stated = self.stated[name][rows]
            earliest = np.append(-np.inf, times[:-1]) if observation is None else -np.inf
            for row in np.flatnonzero((stated >= times) | (stated < earliest))[:1]:
                message = f"the period of {name} cannot begin at {stated[row]:g}"
                hint = f"Under {quoted(begins_title(name))}, give a time from the row before up to this one."
                raise InputError("E417", message, hint, self.table.place(rows[row]))
            wanted = np.where(np.isnan(stated[kept]), wanted, stated[kept])
        if name in self.cumulative:
            spanned = np.full(len(times), np.nan)
            spanned[reported] = np.append(model.start, times[reported])[:-1]
            fits = np.isclose(spanned[kept], np.maximum(wanted, min(model.start, times[0])))
            if len(misfits := np.flatnonzero(kept)[~fits & ~np.isnan(column[kept])]):
                column[misfits] = np.nan
                advice = "; 'period: since_previous' uses them all" * (not counts_since_previous(observation))
                self.notes.append(
                    f"{self.table.file}: {len(misfits)} rises of {name} span more or less than one period, and are "
                    f"left out{advice}"
                )
        usual = period_starts(observation, times[kept], ~np.isnan(column[kept]), model.start)
        return np.where(np.isclose(wanted, usual, 0, 1e-9) | np.isnan(column[kept]), np.nan, wanted)

    def _note_moved_start(self, series: Series, dropped: np.ndarray, unmoved: Any, origin: Any) -> None:
        metadata = self.model.metadata
        follows_clock = bool(metadata.events) or any(transition.timed for transition in metadata.transitions)
        if follows_clock:
            effect = "so the spec's own times move with it"
        elif np.nansum(np.abs(dropped)) > 0 and not fixes_state(self.model, series):
            effect = "where the spec's initial counts are taken to hold, though the dropped rows have cases"
        else:
            return
        self.notes.append(
            f"{self.table.file}: --since moves the model's start to {date_text(origin)}, {effect}. To keep the start, "
            f"give the spec 'time: {{start: {date_text(unmoved)[:10]}}}'"
        )
