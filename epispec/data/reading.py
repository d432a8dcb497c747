"""From the files or DataFrames that a user names to the kind of data that they hold."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epispec.data.counts import Counts, read_counts
from epispec.data.events import Events, read_events
from epispec.data.identities import Identities, identities_in
from epispec.data.moves import Entries, Moves, as_events, outbreak_of
from epispec.data.network import Network
from epispec.data.sources import read_table
from epispec.data.table import Table
from epispec.dynamics.clock import model_time
from epispec.dynamics.routes import GONE
from epispec.errors import InputError, listed, quoted
from epispec.model import Model

Data = Counts | Events | Moves

_RUNS = {Counts: "series", Events: "histories", Moves: "outbreaks"}
_OWN_COLUMNS = ("time", "run", "transition", "id", "node", "from", "to")


def read_sources(model: Model, sources: Any, until: Any = None, network: Network | None = None) -> Data:
    """Several sources are independent series that share the parameters."""
    wanted = (*_OWN_COLUMNS, *model.compartments, *model.transitions)
    tables = [read_table(source, wanted) for source in (sources if isinstance(sources, list | tuple) else [sources])]
    if not tables:
        raise InputError("E200", "no data are given", "Give a path or a DataFrame.")
    end = None if until is None else model_time(model, "until", until)
    parts = [part for table in tables for part in _read(model, table, end, network)]
    notes = [note for source in (*tables, *parts, *([] if network is None else [network])) for note in source.notes]
    return _joined(parts, tuple(dict.fromkeys(notes)))


def _joined(parts: list[Any], notes: tuple[str, ...]) -> Data:
    if len({(type(part), getattr(part, "kinds", None)) for part in parts}) > 1:
        raise InputError(
            "E200", "the tables hold different kinds of data", "Give counts, event logs or line lists alone."
        )
    runs = [run for part in parts for run in getattr(part, _RUNS[type(part)])]
    return replace(with_runs(parts[0], runs), notes=notes)


def with_runs(data: Any, runs: Iterable[Any]) -> Any:
    """The same kind of data, with other series, histories or outbreaks."""
    return replace(data, **{_RUNS[type(data)]: tuple(runs)})


def _read(model: Model, table: Table, until: float | None, network: Network | None) -> Iterator[Data]:
    is_log = all(table.find(name) is not None for name in ("node", "from", "to"))
    if is_log or (table.find("id") is not None and table.find("time") is None):
        for _, rows in table.groups(table.find("run")):
            yield _people(model, (_log if is_log else _line_list)(model, table.rows(rows)), until, network)
    elif network is not None:
        hint = "Give a line list ('id', and a column of times for each compartment) or a log (time, node, from, to)."
        raise InputError("E220", "a fit on a network needs to know who moved", hint, table.place())
    elif table.find("transition") is not None:
        yield read_events(model, table, _times(table), until)
    else:
        yield read_counts(model, table, _times(table), until)


def _people(model: Model, entries: Entries, until: float | None, network: Network | None) -> Data:
    table, column = entries.table, entries.id_column
    own = Identities.listed(table, column) if entries.source is None else Identities.among(identities_in(table, column))
    if network is None:
        return as_events(model, outbreak_of(model, entries, own, None, until), table.file)
    outbreak, notes = outbreak_of(model, entries, network.ids, network.states, until), []
    if entries.source is None:
        if len(strangers := own.names[network.ids.find(own.names) < 0]):
            notes.append(
                f"{table.file}: left out {listed(map(quoted, strangers), 5)}: not in the network, and never moved"
            )
        if len(unlisted := network.ids.names[own.find(network.ids.names) < 0]):
            notes.append(f"{table.file}: {len(unlisted)} nodes are not listed, and never move: {listed(unlisted[:3])}")
    return Moves(network, (outbreak,), tuple(notes))


def _line_list(model: Model, table: Table) -> Entries:
    columns = {
        at: c for at, name in enumerate(model.compartments) if (c := table.find(name, model.compartments)) is not None
    }
    if not columns:
        hint = f"Name a column of times after each compartment that people enter: {listed(model.compartments)}."
        raise InputError("E402", "the line list has no column of the model's", hint, table.place())
    times = np.column_stack([table.numbers(column) for column in columns.values()])
    row, column = np.nonzero(np.isfinite(times))
    table.notes.extend(table.unused_note([table.find("id"), table.find("run"), *columns.values()], model.compartments))
    return Entries(table, row, times[row, column], np.array(list(columns))[column], None, table.require("id"))


def _log(model: Model, table: Table) -> Entries:
    source, target = (
        table.labels(table.require(end), model.compartments, "a compartment", GONE) for end in ("from", "to")
    )
    return Entries(table, np.arange(len(table)), _times(table), target, source, table.require("node"))


def _times(table: Table) -> np.ndarray:
    times = table.numbers(table.require("time"))
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        raise InputError("E403", "the row has no time", "Give it one, or remove it.", table.place(row))
    return times
