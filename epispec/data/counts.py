"""Reads a table of counts as independent series."""

from dataclasses import replace
from typing import Any

import numpy as np

from epispec.data.case_lists import count_hint, dated_title, titles_of_counts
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
from epispec.data.series import LARGEST, Counts, Series, begins_title, column_names, event_names
from epispec.data.stamps import Stamps, date_text
from epispec.data.summing import repeated_time, summed
from epispec.data.table_options import TableOptions
from epispec.data.times import read_stamps
from epispec.dynamics.observations import period_starts
from epispec.errors import InputError, listed, log, quoted, suggest
from epispec.model import Model
from epispec.support.units import days_in


def read_counts(model: Model, table: Table, options: TableOptions, stamps: Stamps | None = None) -> Counts:
    known, run = column_names(model), table.find("run")
    found = {name: at for name in known if (at := table.find(name, known)) is not None}
    stamps = stamps or read_stamps(model, table, options, [at for name, at in found.items() if len(name) > 1])
    if not (used := {name: at for name, at in found.items() if at not in stamps.columns}):
        message = f"none of the columns {listed(map(quoted, filter(None, table.header)), 20)} belongs to the model"
        hint = (
            f"Name one after {listed(known)}, or use --column {next(iter(model.metadata.observations), known[0])}=NAME."
        )
        advice = count_hint(model, title) if (title := dated_title(table)) and not titles_of_counts(table) else ""
        raise InputError("E402", message, f"{hint} {advice}".strip(), table.place())
    reader = _SeriesReader(model, table, options, stamps, used)
    series = tuple(own for label, rows in table.groups(run) if (own := reader.read(label, rows)))
    if not series:
        is_cut = options.since is not None or options.until is not None
        hint = "Check --since and --until." if is_cut else "Blank and negative values are missing ones."
        raise InputError("E402", "the table has no values" + " in the chosen span" * is_cut, hint, table.place())
    own_date = table.find("date") if table.find("time") in stamps.columns else None  # as `simulate` writes it
    taken = [*stamps.columns, run, own_date, *used.values(), *reader.begins_columns.values()]
    taken += [at for at in reader.labels if options.sum and table.columns[at].dtype.kind == "O"]
    notes = [] if table.was_wide else table.unused_note(taken, [name for name in known if name not in used])
    return Counts(series, (*notes, *dict.fromkeys(reader.notes)))


class _SeriesReader:
    """Works out what all of a series' rows mean, and only then drops those outside the span."""

    def __init__(self, model: Model, table: Table, options: TableOptions, stamps: Stamps, used: dict[str, int]) -> None:
        self.model, self.table, self.options, self.used, self.notes = model, table, options, used, list[str]()
        self.values = np.column_stack([table.numbers(at, as_counts=True) for at in used.values()])
        for row, column in np.argwhere(np.abs(self.values) > LARGEST)[:1]:
            message = f"{list(used)[column]} cannot be {self.values[row, column]:g}"
            raise InputError(
                "E406", message, f"A value is at most {LARGEST:g}. Leave a missing one blank.", table.place(row)
            )
        of_events = set(event_names(model))
        self.events = [name for name in used if name in of_events]
        if self.events and stamps.dated and not used.keys() & model.sums.keys():
            stamps = at_one_hour(table, stamps, options.sum)
        self.stamps = at_ends_of_periods(table, stamps, self.events) if self.events else stamps
        self.titles = {name: str(title) for name, title in options.column.items()}
        aliases = {title: name for name, title in self.titles.items()}
        self.cumulative = [aliases.get(name, name) for name in options.cumulative]
        for name in set(self.cumulative) - set(self.events):
            hint = suggest(name, self.events, "It must name a column of incidence(...) or of a transition's events.")
            raise InputError("E201", f"{quoted(name)} cannot be read as cumulative", hint, table.place())
        titles = {} if stamps.dated else {name: begins_title(name) for name in self.events}
        self.begins_columns = {name: table.header.index(own) for name, own in titles.items() if own in table.header}
        self.stated = {name: table.numbers(at) for name, at in self.begins_columns.items()}
        taken = {*used.values(), *stamps.columns, *self.begins_columns.values()}
        others = [at for at, title in enumerate(table.header) if title and at not in taken]
        self.labels = sorted(others, key=lambda at: table.columns[at].dtype.kind != "O")

    def read(self, label: str, rows: np.ndarray) -> Series | None:
        model, options, table = self.model, self.options, self.table
        rows = rows[np.argsort(self.stamps.values[rows], kind="stable")]
        moments, values = self.stamps.values[rows], self.values[rows]
        if np.any(moments[1:] == moments[:-1]):
            if not options.sum:
                raise repeated_time(table, rows, moments, self.labels)
            first, values = summed(table, rows, moments, values, self.labels, column_names(model))
            rows = rows[first]
        stamps = self.stamps.rows(rows)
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
        whole = Series(label, times, tuple(self.used), values, shown, lambda row: table.place(rows[row]))
        series = replace(whole.rows(kept), begins={name: own for name, own in begins.items() if np.isfinite(own).any()})
        self.notes += doubts_of_kind(model, whole, table.file, self.titles, self.cumulative)
        self.notes += doubts_of_population(model, replace(whole, times=stamps.on_clock(model, unmoved)), table.file)
        self.notes += spacing_notes(model, series, table.file, stamps.dated, self.cumulative)
        if unmoved != origin:
            self._note_moved_start(series, values[~late_enough], unmoved, origin)
        return series

    def _origin(self, stamps: Stamps, values: np.ndarray, since: Any) -> Any:
        """Without a date in the spec, the model starts at the first row, or where that row's period begins."""
        model, kept = self.model, stamps.within(self.model, "since", since, None)
        if not stamps.dated or not kept.any():
            return stamps.values[0] if stamps.dated else None
        dates, unit, leads = stamps.values[kept], days_in(model.time_unit), [0.0]
        days = (stamps.values - dates[0]) / np.timedelta64(1, "D")
        spacing = reporting_spacing(days, kept) or {"week": 7, "month": 30}.get(stamps.period or "", unit)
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
