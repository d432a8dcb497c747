"""Wide tables, which have a column for each date, as long ones."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from epispec.data.io import dates
from epispec.data.io.columns import spelt
from epispec.data.io.table import Table
from epispec.data.series import column_names
from epispec.data.table_options import TableOptions
from epispec.data.times import is_dated
from epispec.data.titles import week_system
from epispec.errors import InputError, listed, log, quoted
from epispec.model import Model
from epispec.support.names import folded

_MOST_LABELS = 4  # columns, since each is repeated for every date
_FOOTNOTE = re.compile(r"\s*([*†‡]+|\([^()]*\)|\[[^\[\]]*\])$")
_NAMELESS = "value"


def is_wide(table: Table, options: TableOptions) -> bool:
    """Dates may also title the versions of a long table."""
    dated = [title for title in table.header if dates.looks_dated(title)]
    if len(dated) < 2 or options.time is not None or options.count or set(dated) & set(options.column.values()):
        return False
    is_time = [folded(title) in ("time", "date", "t") and at not in table.keys for at, title in enumerate(table.header)]
    return not any(
        is_time[at] and (is_dated(table, at) or table.first_text(at)[:1].isdigit()) for at in range(len(is_time))
    )


def as_long(model: Model, table: Table, options: TableOptions, is_strict: bool = True) -> Table:
    """Unless it `is_strict`, a cell that is no number stays text, and is refused only if its row is read."""
    plain = [_FOOTNOTE.sub("", title) for title in table.header]
    dated = [at for at, title in enumerate(plain) if dates.looks_dated(title)]
    titles = np.array([plain[at] for at in dated], dtype=object)
    if unread := [
        quoted(title) for title in plain[dated[0] :] if re.search(r"\d", title) and not dates.looks_dated(title)
    ]:
        table.notes.append(f"{table.file}: columns not used, since their titles are no dates: {listed(unread)}")
    when = dates.read_dates(titles, lambda _: table.place(), options.dates, options.weeks or week_system(*table.header))
    for title in titles[np.setdiff1d(np.arange(len(when)), np.unique(when, return_index=True)[1])][:1]:
        raise InputError("E404", f"two columns are of the date {quoted(title)}", "Remove one.", table.place())
    try:
        values, flaws = np.column_stack([table.numbers(at, as_counts=True) for at in dated]), []
    except InputError:
        if is_strict:
            raise
        values = np.column_stack([spelt(table.columns[at]) for at in dated])
        flaws = [flaw for at in dated for flaw in table.flaws.get(at, ())]
    others = sorted({*range(len(table.header))} - {*dated, *table.keys})
    named = {folded(name) for name in (*column_names(model), *map(str, options.column.values()))}
    naming = next((at for at in others if _names_rows(table, at, named)), None)
    labels = table.keys + _labels(table, [at for at in others if at != naming and table.header[at] != "date"], named)
    if naming is None:
        rows, columns = np.arange(len(table)), {_name_of_values(model, table, options): values}
    else:
        rows, columns = _by_name(table, naming, labels, named, values)
    log.info(f"{table.file}: the dates are the columns' titles, and the cells hold {listed(map(quoted, columns))}")
    cells = [np.tile(when, len(rows)), *(own.ravel() for own in columns.values())]
    cells += [np.repeat(table.texts(at)[rows], len(when)) for at in labels]
    header, lines = ["date", *columns, *(table.header[at] for at in labels)], np.repeat(table.lines[rows], len(when))
    by, as_of = (None if at is None else 1 + len(columns) + labels.index(at) for at in (table.by, table.as_of))
    of_values = dict.fromkeys(range(1, 1 + len(columns)), flaws)
    return replace(table, header=header, columns=cells, lines=lines, flaws=of_values, was_wide=True, by=by, as_of=as_of)


def _names_rows(table: Table, column: int, named: Collection[str]) -> bool:
    """Whether its cells say what each row counts. Single letters are more often the codes of places."""
    found = {folded(text) for text in table.texts(column)} if table.columns[column].dtype.kind == "O" else set()
    return bool(found) and (found <= set(named) or any(len(name) > 1 for name in found.intersection(named)))


def _labels(table: Table, columns: list[int], named: Collection[str]) -> list[int]:
    """Those that tell the rows apart, with text before numbers."""
    asked = [at for at in columns if folded(table.header[at]) in (*named, "run")]
    varying = [at for at in columns if at not in asked and len(set(table.columns[at].tolist())) > 1]
    texts = [at for at in varying if table.columns[at].dtype.kind == "O"]
    return [*asked, *(texts or varying)[:_MOST_LABELS]]


def _name_of_values(model: Model, table: Table, options: TableOptions) -> str:
    if _NAMELESS in options.column.values():
        return _NAMELESS
    for names in (options.cumulative, list(model.metadata.observations)):
        if len(names) == 1:
            return names[0]
    known = [*model.metadata.observations, *model.sums, *model.transition_sums]
    hint = f"Say which with --column {known[0]}={_NAMELESS}. The choices are {listed(known)}."
    raise InputError(
        "E402", "the table has a column for each date, and does not say what it counts", hint, table.place()
    )


def _by_name(
    table: Table, naming: int, labels: list[int], named: Collection[str], values: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Rows that differ only in their names become one. Returns the first of each, and a column for each name."""
    names = table.texts(naming)
    texts = [table.texts(at) for at in labels if table.columns[at].dtype.kind == "O" or at in table.keys]
    seen, places, members = Counter[tuple](), dict[tuple, int](), dict[str, list[tuple[int, int]]]()
    rows: list[int] = []
    for row, name in enumerate(names):
        if folded(name) in named:
            own = tuple(column[row] for column in texts)
            seen[name, own] += 1
            if (at := places.setdefault((own, seen[name, own]), len(rows))) == len(rows):
                rows.append(row)
            members.setdefault(name, []).append((at, row))
    if unused := [quoted(name) for name in dict.fromkeys(names) if name not in members]:
        table.notes.append(f"{table.file}: rows not used: {listed(unused)}")
    blank = "" if values.dtype.kind == "O" else np.nan
    columns = {name: np.full((len(rows), values.shape[1]), blank, values.dtype) for name in members}
    for name, pairs in members.items():
        at_long, at_wide = np.transpose(pairs)
        columns[name][at_long] = values[at_wide]
    return np.array(rows), columns
