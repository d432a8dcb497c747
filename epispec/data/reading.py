"""From the files or DataFrames that a user names to the kind of data that they hold."""

from typing import Any

import numpy as np

from epispec.data.counts import Counts, read_counts
from epispec.data.events import Events, read_events
from epispec.data.table import Table, read_table
from epispec.dynamics.clock import model_time
from epispec.errors import InputError, listed
from epispec.model import Model

Data = Counts | Events


def read_sources(model: Model, sources: Any, until: Any = None) -> Data:
    """Several sources are independent series that share the parameters."""
    tables = [read_table(source) for source in (sources if isinstance(sources, list | tuple) else [sources])]
    if not tables:
        raise InputError("E200", "no data are given", "Give a path or a DataFrame.")
    end = None if until is None else model_time(model, "until", until)
    if all(table.find("transition") is not None for table in tables):
        logs = [read_events(model, table, _times(table), end) for table in tables]
        return Events(sum((part.histories for part in logs), ()), logs[0].kinds)
    parts = [read_counts(model, table, _times(table), end) for table in tables]
    return Counts(sum((part.series for part in parts), ()), sum((part.notes for part in parts), ()))


def _times(table: Table) -> np.ndarray:
    column = table.find("time")
    if column is None:
        raise InputError(
            "E401", "the table has no column 'time'", f"Its columns are {listed(table.header)}.", table.place()
        )
    times = table.numbers(column)
    for row in np.flatnonzero(~np.isfinite(times))[:1]:
        raise InputError("E403", "the row has no time", "Give it one, or remove it.", table.place(row))
    return times
