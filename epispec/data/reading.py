"""From the files or DataFrames that a user names to the kind of data that they hold."""

from typing import Any

from epispec.data.counts import Counts, read_counts
from epispec.data.table import read_table
from epispec.errors import InputError
from epispec.model import Model

Data = Counts


def read_sources(model: Model, sources: Any) -> Data:
    """Several sources are independent series that share the parameters."""
    tables = [read_table(source) for source in (sources if isinstance(sources, list | tuple) else [sources])]
    if not tables:
        raise InputError("E200", "no data are given", "Give a path or a DataFrame.")
    parts = [read_counts(model, table) for table in tables]
    return Counts(sum((part.series for part in parts), ()), sum((part.notes for part in parts), ()))
