"""Reads quantile forecasts in the hubverse format, from files, folders or DataFrames."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.hub_cells import first_of, labels_in, numbers_in, open_table, with_times
from epispec.data.hub_format import COLUMNS, EVERYWHERE, LEVEL_DIGITS, is_date
from epispec.data.io.frames import FRAME
from epispec.data.io.table import Table
from epispec.data.table_options import TableOptions
from epispec.data.times import read_moments
from epispec.errors import InputError, Place, listed, quoted, suggest
from epispec.support.progress import progress

if TYPE_CHECKING:
    import pandas as pd

# The titles that hubs have used, with today's first.
_TITLES = {
    "reference_date": ("reference_date", "origin_date", "forecast_date"),
    "target": ("target", "target_variable"),
    "horizon": ("horizon",),
    "target_end_date": ("target_end_date", "target_date"),
    "location": ("location",),
    "output_type": ("output_type", "type"),
    "level": ("output_type_id", "quantile", "quantile_level"),
    "value": ("value",),
    "model": ("model_id", "model"),
}
_SUFFIXES = (".csv", ".tsv", ".parquet")
_SUBMISSION = re.compile(r"\d{4}-\d\d-\d\d-(.+)")  # a hub names each file by its round and its model

# What tells one model's forecasts of a target apart.
TASK = ["location", "reference_date", "horizon", "target_end_date"]


@dataclass(frozen=True)
class HubForecasts:
    """`rows` has the columns of `TASK`, and model, target, level and value. Horizons or end dates may be missing."""

    rows: "pd.DataFrame"
    notes: list[str]
    chosen_by: set[str]  # the titles in --where that these tables have


def files_in(sources: Any) -> Iterator[Any]:
    """A folder stands for the tables in it and below it."""
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        if not (isinstance(source, str | os.PathLike) and os.path.isdir(source)):
            yield source
            continue
        found = sorted(own for own in Path(source).rglob("[!.]*") if own.suffix.lower() in _SUFFIXES and own.is_file())
        if not found:
            raise InputError("E432", "the folder has no CSV or Parquet file", "Check the path.", Place(str(source)))
        yield from found


def read_forecasts(sources: Any, options: TableOptions, target: str | None = None) -> HubForecasts:
    """Of several tables, one that cannot be read is left out, with a note."""
    import pandas as pd

    files, parts, notes, chosen_by, errors = list(files_in(sources)), {}, list[str](), set[str](), []
    with progress("reading the forecasts") as show:
        for number, source in enumerate(files):
            try:
                table = open_table(source, [title for own in _TITLES.values() for title in own], _own_options(options))
                name = Path(table.file).stem if table.file != FRAME else f"table {number + 1}"
                parts[name, table.file, number] = _rows(table, options, chosen_by)
                notes += table.notes
            except InputError as error:
                if error.faults[0].code == "E001":
                    raise
                errors.append(error)
            show((number + 1) / len(files))
    if not parts:
        raise errors[0] if errors else InputError("E200", "no forecasts are given", "Give a path or a DataFrame.")
    notes += [f"{error.faults[0].place}: the file is left out: {error.faults[0].message}" for error in errors]
    if len({is_date(part["reference_date"]) for part in parts.values()}) > 1:
        raise InputError("E433", "some of the forecasts have dates, and others numbers", "Score them apart.")
    rows = pd.concat(_with_models(parts), ignore_index=True)
    if target is not None:
        if target not in (targets := rows["target"].unique().tolist()):
            raise InputError("E434", f"no quantile is of the target {quoted(target)}", suggest(target, targets))
        rows = rows[rows["target"] == target]
    return HubForecasts(rows, list(dict.fromkeys(notes)), chosen_by)


def _own_options(options: TableOptions) -> TableOptions:
    """The sheet and the decimal mark are those of the truth."""
    return TableOptions(encoding=options.encoding, dates=options.dates)


def _with_models(parts: Mapping[tuple[str, str, int], "pd.DataFrame"]) -> list["pd.DataFrame"]:
    """Tables that name no model are one model's rounds, unless they forecast the same things as others."""
    import pandas as pd

    nameless = {key: part for key, part in parts.items() if "model" not in part}
    tasks = [part[["target", *TASK]].drop_duplicates() for part in nameless.values()]
    are_rivals = pd.concat(tasks).duplicated().any() if len(tasks) > 1 else len(parts) > 1
    is_clear = len({name for name, *_ in nameless}) == len(nameless)
    return [
        part if "model" in part else part.assign(model=(name if is_clear else file) if are_rivals else "")
        for (name, file, _), part in parts.items()
    ]


def _rows(table: Table, options: TableOptions, chosen_by: set[str]) -> "pd.DataFrame":
    import pandas as pd

    at = {name: column for name, titles in _TITLES.items() if (column := first_of(table, titles)) is not None}
    lacking = [name for name in ("reference_date", "level", "value") if name not in at]
    if lacking := lacking + ["target_end_date"] * (not at.keys() & {"target_end_date", "horizon"}):
        message = f"these are not forecasts in the hubverse format: they lack {listed(_TITLES[n][0] for n in lacking)}"
        raise InputError(
            "E432", message, f"Give the forecasts first, with the columns {listed(COLUMNS)}.", table.place()
        )
    own = {column for name, column in at.items() if name != "model"}
    where = {title: value for title, value in options.where.items() if table.find(title) not in (None, *own)}
    chosen_by.update(where)
    table = _quantile_rows(TableOptions(where=where).chosen_rows(table, ()), at.get("output_type"))
    columns = [at[name] for name in ("reference_date", "target_end_date") if name in at]
    table, moments = with_times(table, lambda own: read_moments(own, columns, _own_options(options)))
    rows: dict[str, Any] = {"target": "", "location": EVERYWHERE, "horizon": np.nan}
    rows |= {name: labels_in(table, at[name]) for name in ("model", "target", "location") if name in at}
    if "model" not in at and (submission := _SUBMISSION.fullmatch(Path(table.file).stem)):
        rows["model"] = submission[1]
    rows |= {name: numbers_in(table, at[name]) for name in ("horizon", "level", "value") if name in at}
    rows["level"] = rows["level"].round(LEVEL_DIGITS)
    rows["reference_date"] = moments[:, 0]
    rows["target_end_date"] = (
        moments[:, 1] if len(columns) > 1 else np.full_like(moments[:, 0], "nat" if is_date(moments) else "nan")
    )
    frame = pd.DataFrame(rows)
    others = [column for column, title in enumerate(table.header) if title and column not in at.values()]
    if varied := [quoted(table.header[column]) for column in others if _tells_apart(table, column, frame)]:
        table.notes.append(f"{table.file}: forecasts differ only under {listed(varied)}. Choose some with --where")
    return frame


def _quantile_rows(table: Table, column: int | None) -> Table:
    if column is None:
        return table
    kinds, which = table.distinct(column)
    others = [quoted(kind) for kind in kinds if kind.lower() != "quantile"]
    if len(others) == len(kinds):
        message = f"the forecasts hold no quantiles, only {listed(others)}"
        raise InputError("E432", message, "Give forecasts whose output_type is 'quantile'.", table.place())
    if others:
        table.notes.append(f"only quantiles are scored, so the rows of {listed(sorted(others))} are skipped")
    return table.rows(np.array([kind.lower() == "quantile" for kind in kinds])[which])


def _tells_apart(table: Table, column: int, frame: "pd.DataFrame") -> bool:
    keys = frame.drop(columns="value")
    return bool(keys.duplicated().sum() > keys.assign(other=table.distinct(column)[1]).duplicated().sum())
