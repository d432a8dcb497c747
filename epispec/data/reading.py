"""From the files or DataFrames that a user names to the kind of data that they hold."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from epispec.data.case_lists import counted
from epispec.data.counts import read_counts
from epispec.data.events import Events, absent_transitions, read_events
from epispec.data.io.sources import read_table
from epispec.data.io.table import Table
from epispec.data.moves import Moves
from epispec.data.network import Network, read_network
from epispec.data.people import is_line_list, is_log, read_people
from epispec.data.series import Counts, column_names
from epispec.data.table_options import TableOptions
from epispec.data.times import TIME_NAMES
from epispec.data.wide import as_long, is_wide
from epispec.errors import InputError, listed
from epispec.model import Model
from epispec.support.progress import progress

Data = Counts | Events | Moves

_RUNS = {Counts: "series", Events: "histories", Moves: "outbreaks"}
_OWN_COLUMNS = ("time", "run", "transition", "id", "node", "from", "to")


def open_tables(model: Model, sources: Any, options: TableOptions) -> list[Table]:
    known, given = (*_OWN_COLUMNS, *column_names(model)), sources if isinstance(sources, list | tuple) else [sources]
    if not given:
        raise InputError("E200", "no data are given", "Give a path or a DataFrame.")
    wanted = (*known, *TIME_NAMES, *options.headings())
    tables = []
    for source in given:
        table = options.chosen_rows(read_table(source, wanted, options.encoding, options.sheet, options.decimal), known)
        table = as_long(model, table, options) if is_wide(table, options) else table
        # A column that is counted keeps the title by which --count knows it.
        column = {name: title for name, title in options.column.items() if title not in options.count.values()}
        tables.append(replace(options, column=column).renamed(table, known))
    return tables


@progress("reading the data")
def read_sources(model: Model, sources: Any, options: TableOptions) -> Data:
    """Several sources are independent series that share the parameters."""
    tables, network = open_tables(model, sources, options), read_network(model, options.network, options.nodes, options)
    parts = [part for table in tables for part in _read(model, table, options, network)]
    if len({(type(part), getattr(part, "kinds", None)) for part in parts}) > 1:
        raise InputError(
            "E200", "the tables hold different kinds of data", "Give counts, event logs or line lists alone."
        )
    notes = [note for source in (*tables, *parts, *([] if network is None else [network])) for note in source.notes]
    data = with_runs(parts[0], (run for part in parts for run in runs_of(part)))
    notes += absent_transitions(model, data) if isinstance(data, Events) else []
    return replace(data, notes=tuple(dict.fromkeys(notes)))


def runs_of(data: Data) -> tuple[Any, ...]:
    """Its series, histories or outbreaks."""
    return getattr(data, _RUNS[type(data)])


def with_runs(data: Any, runs: Iterable[Any]) -> Any:
    return replace(data, **{_RUNS[type(data)]: tuple(runs)})


def _read(model: Model, table: Table, options: TableOptions, network: Network | None) -> Iterator[Data]:
    if options.count:
        if network is not None:
            raise InputError("E220", "a fit on a network needs to know who moved", "Leave out --count.", table.place())
        tallies, stamps = counted(model, table, options)
        yield read_counts(model, tallies, options, stamps)
        return
    of_people = is_log(table) or is_line_list(model, table, options)
    for_counts = {"--since": options.since is not None, "--cumulative": options.cumulative, "--sum": options.sum}
    if (of_people or table.find("transition") is not None) and any(for_counts.values()):
        flags = listed(flag for flag, given in for_counts.items() if given)
        hint = f"Leave out {flags}: a record of events must be complete from the model's start."
        raise InputError("E200", f"{flags} can only be used on counts", hint, table.place())
    if of_people:
        yield from (
            read_people(model, table.rows(rows), options, network) for _, rows in table.groups(table.find("run"))
        )
    elif network is not None:
        hint = "Give a line list ('id', and a column of times for each compartment) or a log (time, node, from, to)."
        raise InputError("E220", "a fit on a network needs to know who moved", hint, table.place())
    else:
        yield (read_counts if table.find("transition") is None else read_events)(model, table, options)
