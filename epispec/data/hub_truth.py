"""Reads what forecasts are scored against: a hub's target data, or a user's own table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from epispec.data.hub_cells import first_of, labels_in, numbers_in, open_table, with_times
from epispec.data.hub_forecasts import HubForecasts
from epispec.data.hub_format import EVERYWHERE
from epispec.data.io.table import Table
from epispec.data.reporting import at_ends_of_periods
from epispec.data.stamps import Stamps
from epispec.data.table_options import TableOptions
from epispec.data.times import TIME_NAMES, read_moments, read_stamps, stamps_in
from epispec.errors import InputError, listed, log, quoted, suggest
from epispec.model import Model

if TYPE_CHECKING:
    import pandas as pd

_TIMES = ("target_end_date", "date")
_VALUES = ("observation", "value", "oracle_value")
_WANTED = (*_TIMES, *TIME_NAMES, *_VALUES, "location", "target", "as_of")


@dataclass(frozen=True)
class Truth:
    """`rows` has the columns target, location, target_end_date and truth. A time may stand twice."""

    rows: "pd.DataFrame"
    notes: list[str]


def read_truth(
    source: Any, forecasts: HubForecasts, options: TableOptions, by: str | None, as_of: str | None, column: Any
) -> Truth:
    """`column` is the title of the values, or a mapping from targets to titles."""
    import pandas as pd

    named = dict(column) if isinstance(column, Mapping) else {} if column is None else {"": column}
    targets = forecasts.rows["target"].unique().tolist()
    wanted = [*_WANTED, *options.headings(), *map(str, named.values()), *filter(None, (by, as_of, *targets))]
    table = open_table(source, wanted, options)
    where = {t: own for t, own in options.where.items() if t not in forecasts.chosen_by or table.find(t) is not None}
    at = {
        "location": table.find("location") if by is None else table.require(by),
        "as_of": table.find("as_of") if as_of is None else table.require(as_of),
    }
    table = TableOptions(where=where).chosen_rows(table, ())
    if (kind := table.find("output_type")) is not None:  # a hub's oracle has rows for each kind of forecast
        if table.find("oracle_value") is None:
            message = "the truth is a table of forecasts"
            raise InputError("E432", message, "Give the forecasts first, and the truth last.", table.place())
        table = TableOptions(where={table.header[kind]: "quantile"}).chosen_rows(table, ())
    taken = [own for own in at.values() if own is not None]
    table, stamps = with_times(table, lambda own: _stamps(own, options, taken, forecasts))
    rows = pd.DataFrame(
        {"location": _locations(table, at["location"], forecasts, where), "target_end_date": stamps.values}
    )
    if at["as_of"] is not None:
        rows["as_of"] = _versions(table, at["as_of"], options)
    parts = [
        rows.assign(target=target, truth=numbers_in(table, values))[kept]
        for target, (values, kept) in _columns(table, targets, named, [*stamps.columns, *taken]).items()
    ]
    rows = pd.concat(parts, ignore_index=True)
    if "as_of" in rows:
        latest = rows.groupby(["target", "location", "target_end_date"])["as_of"].transform("max")
        rows = rows[rows["as_of"] == latest].drop(columns="as_of")
    rows = rows.dropna(subset="truth")
    if kind is None and len(repeated := rows.loc[rows.duplicated(), "location"]):
        places = listed(map(quoted, repeated.unique()))
        table.notes.append(f"{table.file}: rows that repeat another exactly count once: {len(repeated):,}, in {places}")
    return Truth(rows, list(dict.fromkeys(table.notes)))


def _stamps(table: Table, options: TableOptions, taken: Collection[int], forecasts: HubForecasts) -> Stamps:
    is_dated = forecasts.rows["reference_date"].dtype.kind == "M"
    # All that the readers of times ask of a model. With a start date, they prefer the calendar to a counter.
    clock = cast(Model, SimpleNamespace(start_date=is_dated or None, time_unit="day", compartments=()))
    column = first_of(table, _TIMES if is_dated else (_TIMES[0], "time", "t", "day", "week", "month", "year"))
    if options.time is None and column is not None:
        stamps = stamps_in(clock, table, (column,), options)
    else:
        said = len(table.notes)
        stamps = read_stamps(clock, table, options, taken)
        del table.notes[said:]  # they are about a spec's unit
    if stamps.dated != is_dated:
        kinds = ("dates", "numbers") if is_dated else ("numbers", "dates")
        message = f"the forecasts' times are {kinds[0]}, and the truth's are {kinds[1]}"
        raise InputError("E433", message, f"Choose a column of {kinds[0]} with --time.", table.place())
    return at_ends_of_periods(table, stamps, ["the truth"])


def _versions(table: Table, column: int, options: TableOptions) -> np.ndarray:
    versions = read_moments(table, [column], options)[:, 0]
    for row in np.flatnonzero(~np.isfinite(versions))[:1]:
        message = f"the row has no date under {quoted(table.header[column])}"
        raise InputError("E403", message, "Give it one, or remove it.", table.place(row))
    return versions


def _locations(table: Table, column: int | None, forecasts: HubForecasts, where: Mapping[str, Any]) -> Any:
    """A lone series needs no name, on either side."""
    wanted = forecasts.rows["location"].unique().tolist()
    if column is not None:
        labels = labels_in(table, column)
        return EVERYWHERE if wanted == [EVERYWHERE] and len(set(labels)) == 1 else labels
    chosen = wanted if len(wanted) == 1 else [own for own in map(str, where.values()) if own in wanted]
    if len(chosen) != 1:
        message = f"the forecasts are for {len(wanted)} locations, and the truth has no column 'location'"
        raise InputError("E435", message, "Name its column of places with --by.", table.place())
    return chosen[0]


def _columns(
    table: Table, targets: list[str], named: Mapping[str, Any], taken: Collection[int | None]
) -> dict[str, tuple[int, np.ndarray]]:
    """The column and the rows that hold each target, of those that the table has."""
    everything, naming = np.ones(len(table), dtype=bool), table.find("target")
    own = {target: table.require(str(named[target])) for target in targets if target in named}
    if not named and naming is None:
        found = {target: table.find(target) for target in targets if target}
        own = {target: at for target, at in found.items() if at is not None and at not in taken}
    if own and naming is None:
        return {target: (at, everything) for target, at in own.items()}
    values = _column_of_values(table, named, [*taken, naming])
    if naming is None:
        if len(targets) > 1:
            message = f"the forecasts are of {listed(map(quoted, targets))}, and the truth does not say which it is"
            raise InputError("E434", message, "Choose a target with --target.", table.place())
        return {targets[0]: (values, everything)}
    names = labels_in(table, naming)
    held = list(dict.fromkeys(names))
    if targets == [""] and len(held) == 1:
        return {"": (values, everything)}
    if not set(targets) & set(held):
        message = f"the truth is of {listed(map(quoted, held))}, and the forecasts of {listed(map(quoted, targets))}"
        raise InputError("E434", message, f'If they are the same, add --where "target={held[0]}".', table.place())
    return {target: (values, names == target) for target in targets}


def _column_of_values(table: Table, named: Mapping[str, Any], taken: Collection[int | None]) -> int:
    if len(named) == 1:
        return table.require(str(*named.values()))
    others = [at for at, title in enumerate(table.header) if title and at not in taken]
    if not named and (column := first_of(table, _VALUES)) is not None:
        return column
    if not named and len(others) == 1:
        log.info(f"{table.file}: the truth is the column {quoted(table.header[others[0]])}")
        return others[0]
    hint = suggest("", [table.header[at] for at in others], "" if others else "It has no other column.")
    message = "it is not clear which column holds the truth"
    raise InputError("E435", message, f"Name it with --column. {hint}", table.place())
