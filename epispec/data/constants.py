"""`--constants`: a table with a row for each series, and a column for each constant."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from epispec.data.io.sources import read_table
from epispec.data.io.table import Table
from epispec.data.panels import loose_label
from epispec.data.table_options import TableOptions
from epispec.errors import InputError, listed, quoted
from epispec.model import Model
from epispec.model.values import places_of
from epispec.support.names import folded

_NUMBER = re.compile(r"0*([0-9]+?)(?:\.0+)?")


class Constants:
    """A row is checked only when its series asks for it."""

    def __init__(self, model: Model, options: TableOptions) -> None:
        titles = [*options.where] if options.by is None else [options.by]
        wanted = (*titles, *model.metadata.constants, "N", "population")
        table = read_table(options.constants, wanted, options.encoding, None, options.decimal)
        found = [title for title in titles if table.find(title) is not None] or titles[:1]
        hint = "The constants need it, to say which series each row is of."
        self.keys, self.model, self.table = [table.require(title, hint) for title in found], model, table
        self.chosen = tuple(str(options.where[title]) for title in found) if options.by is None else None
        self.columns = _columns(model, table, self.keys)
        self.notes = [*table.notes, *self._notes()]
        # From the strictest match to the loosest.
        self.rows = {form: defaultdict[tuple, list[int]](list) for form in (str, loose_label, _as_number)}
        for row, key in enumerate(zip(*map(table.texts, self.keys), strict=True)):
            for form, rows in self.rows.items():
                rows[tuple(map(form, key))].append(row)
        self.known: dict[tuple[str, ...], dict[str, float]] = {}

    def _notes(self) -> Iterable[str]:
        table, model = self.table, self.model
        lacking = [name for name in (*model.metadata.constants, "population") if name not in self.columns]
        yield from table.unused_note([*self.keys, *self.columns.values()], lacking)
        given = {at for name in self.columns for at in _places(model, name)}
        if both := [name for name in model.overrides if given.intersection(_places(model, name))]:
            yield f"{table.file}: each series takes {listed(both)} from here, and not from --set"

    def of(self, label: str) -> tuple[Model, dict[str, float]]:
        """A series' own model, and the values that make it so."""
        key = self.chosen or (label,)
        rows = self._rows(key)
        if key not in self.known:
            self.known[key] = self._values(rows)
        try:
            return self.model.with_values(self.known[key]), self.known[key]
        except InputError as error:
            raise InputError.of(replace(fault, place=self.table.place(rows[0])) for fault in error.faults) from None

    def _rows(self, key: tuple[str, ...]) -> list[int]:
        table = self.table
        exact, loose, as_numbers = (rows.get(tuple(map(form, key))) for form, rows in self.rows.items())
        if rows := exact or loose:
            return rows
        message = f"the constants have no row for {listed(map(quoted, key))}"
        if not as_numbers:
            hint = f"Add one, with that label under {listed(quoted(table.header[at]) for at in self.keys)}."
            hint += " If letters look wrong, save both tables as UTF-8." * (not "".join(key).isascii())
            raise InputError("E423", message, hint, table.place())
        message += f"; {listed(quoted(table.texts(at)[as_numbers[0]]) for at in self.keys)} matches it only as a number"
        hint = (
            "A spreadsheet or pandas may have dropped the leading zeros. Write the labels alike in both tables: "
            "format the column as text, or read it with dtype=str."
        )
        raise InputError("E423", message, hint, table.place(as_numbers[0]))

    def _values(self, rows: list[int]) -> dict[str, float]:
        values = {}
        for name, column in self.columns.items():
            numbers, title = self.table.numbers_in(np.array(rows), column), quoted(self.table.header[column])
            for row, number in zip(rows, numbers.tolist(), strict=True):
                if not math.isfinite(number):
                    message = f"the constants have no value under {title}"
                    raise InputError("E423", message, "Give a finite number.", self.table.place(row))
                if number != numbers[0]:
                    message = f"the constants have another value under {title} on line {self.table.lines[rows[0]]}"
                    raise InputError("E423", message, "Keep one row for each series.", self.table.place(row))
            values[name] = float(numbers[0])
        return values


def _as_number(label: str) -> str:
    return match[1] if (match := _NUMBER.fullmatch(label)) else label


def _places(model: Model, name: str) -> list[int]:
    at = model.metadata.given_scale_at
    return [at] if name == "N" and at is not None else places_of(name, model.metadata.constants)


def _columns(model: Model, table: Table, keys: list[int]) -> dict[str, int]:
    """By the names that `--set` takes. A whole constant comes before its cells, which then override it."""
    metadata, columns = model.metadata, dict[str, int]()
    loose = {folded(name): name for name in metadata.constants if len(name) > 1}
    for at, title in enumerate(table.header):
        name = title.replace(", ", ",")
        if at in keys:
            continue
        if places_of(name, metadata.parameters):
            hint = "Remove the column. Or move it to 'constants' in the spec; or estimate it with 'per_series: true'."
            raise InputError("E424", f"{quoted(title)} is a parameter, and not a constant", hint, table.place())
        if not _places(model, name):
            name = loose.get(folded(title), "N" if folded(title) == "population" else name)
        if _places(model, name):
            if name in columns:
                message = f"both {quoted(table.header[columns[name]])} and {quoted(title)} give {name}"
                raise InputError("E424", message, "Rename or remove one.", table.place())
            columns[name] = at
        elif (family := name.partition("[")[0].strip()) in metadata.constants:
            hint = f"Its cells are {listed(metadata.constants[family].cells)}."
            raise InputError("E424", f"{quoted(title)} is no cell of the constant {family}", hint, table.place())
        elif name == "N":
            table.notes.append(
                f"{table.file}: {quoted(title)} cannot set N, which the spec works out. Give it 'population: 1000'"
            )
    if not columns:
        known = [*metadata.constants, *["N (or population)"] * (metadata.given_scale_at is not None)]
        hint = f"Name one after {listed(known)}." if known else "The spec has none, and no number for 'population'."
        titles = listed(map(quoted, table.header), 20)
        raise InputError("E424", f"none of the columns {titles} is a constant of the model", hint, table.place())
    return dict(sorted(columns.items(), key=lambda column: "[" in column[0]))
