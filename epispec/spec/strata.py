"""Reads strata, and the tables of numbers that are indexed by them."""

import itertools
import math
import re

from epispec.errors import InputError, listed, quoted, suggest
from epispec.spec.document import Node
from epispec.spec.scope import Scope
from epispec.spec.tables import Sheet
from epispec.spec.types import Entry

_LABEL = re.compile(r"[^\[\],#'\"\x00-\x1f]{1,100}")


def read_stratum(key: Node, node: Node) -> tuple[str, ...]:
    if not key.text.isidentifier():
        raise InputError(
            "E120", f"{quoted(key.text)} cannot be a name", "Use letters, digits and underscores.", key.place()
        )
    labels: dict[str, None] = {}
    for item in node.items or ():
        label = item.text.strip()
        if not _LABEL.fullmatch(label) or label in labels:
            hint = "Labels differ from each other, and hold no brackets, commas, quotes or #."
            raise InputError("E140", f"{quoted(label)} cannot be a label of {key.text}", hint, item.place())
        labels[label] = None
    return tuple(labels)


def read_numbers(scope: Scope, entry: Entry, node: Node) -> tuple[float, ...]:
    """One for all cells; or nested lists; or mappings by label; or {file: ...}."""
    if node.is_scalar:
        return (scope.number(node),) * scope.size(entry.indices)
    if not entry.indices:
        hint = f"Give one number, or declare it with its strata, as in {entry.name}[age]."
        raise InputError("E142", f"'{entry.name}' has no strata, but is given a table", hint, node.place())
    strata = [stratum for _, stratum in entry.indices]
    if node.get("file") and "file" not in scope.strata[strata[0]]:
        for name in node.keys.keys() - {"file", "column"}:
            raise InputError(
                "E104", f"{quoted(name)} is not a key of a table", "Use 'file' and 'column'.", node.keys[name].place()
            )
        return _from_sheet(scope, entry, node, scope.tables.open(node["file"]))
    return tuple(_nested(scope, entry, node, strata))


def _nested(scope: Scope, entry: Entry, node: Node, strata: list[str]) -> list[float]:
    if not strata:
        if not node.is_scalar:
            raise _wrong_shape(entry, node, "one number")
        return [scope.number(node)]
    parts = parts_by_label(scope, entry, node, strata[0])
    return [value for part in parts for value in _nested(scope, entry, part, strata[1:])]


def parts_by_label(scope: Scope, entry: Entry, node: Node, stratum: str) -> list[Node]:
    """The items of a list or of a mapping by label, in the labels' order."""
    labels = dict.fromkeys(scope.strata[stratum])
    for name in (name for name in node.keys if name not in labels):
        raise InputError(
            "E142", f"{quoted(name)} is not a label of {stratum}", suggest(name, labels), node.keys[name].place()
        )
    parts = node.items or [node[label] for label in labels if label in node.keys]
    if len(parts) != len(labels):
        raise _wrong_shape(entry, node, f"{len(labels)} entries, one for each of {listed(labels)}")
    return parts


def _wrong_shape(entry: Entry, node: Node, wanted: str) -> InputError:
    message = f"the table of '{entry.name}' has the wrong shape"
    return InputError("E142", message, f"Here it needs {wanted}.", node.place())


def _from_sheet(scope: Scope, entry: Entry, node: Node, sheet: Sheet) -> tuple[float, ...]:
    """A column of labels for each stratum and one of values; or, for the last stratum, a column for each label."""
    strata, column = [stratum for _, stratum in entry.indices], node.get("column")
    if len(sheet.header) <= len(strata) - (len(strata) > 1):
        hint = f"Give it the labels of {listed(strata)}, and then the values."
        raise InputError("E142", f"{sheet.file} has too few columns for '{entry.name}'", hint, node.place())
    last = scope.strata[strata[-1]]
    known = {stratum: {label: at for at, label in enumerate(scope.strata[stratum])} for stratum in strata}
    is_wide = (
        len(strata) > 1
        and column is None
        and (len(sheet.header) != len(strata) + 1 or set(sheet.header[-2:]) & set(last))
    )
    values = [math.nan] * scope.size(entry.indices)
    for line, row in sheet.rows:
        if is_wide:
            found = [
                ((*row[: len(strata) - 1], title), cell)
                for title, cell in [*zip(sheet.header, row, strict=True)][len(strata) - 1 :]
            ]
        else:
            found = [(tuple(row[: len(strata)]), row[_value_column(entry, node, sheet)])]
        for labels, cell in found:
            position = 0
            for label, stratum in zip(labels, strata, strict=True):
                if label not in known[stratum]:
                    hint = suggest(
                        label,
                        scope.strata[stratum],
                        f"Rows and columns go by their labels: {listed(scope.strata[stratum])}.",
                    )
                    raise InputError("E142", f"{quoted(label)} is not a label of {stratum}", hint, sheet.place(line))
                position = position * len(known[stratum]) + known[stratum][label]
            if not math.isnan(values[position]):
                raise InputError(
                    "E142", f"{entry.name}[{', '.join(labels)}] is given twice", "Remove one.", sheet.place(line)
                )
            values[position] = sheet.number(line, cell)
    wanted = itertools.product(*(scope.strata[stratum] for stratum in strata))
    for labels in (labels for labels, value in zip(wanted, values, strict=True) if math.isnan(value)):
        raise InputError(
            "E142", f"{sheet.file} has no value for {entry.name}[{', '.join(labels)}]", "Add it.", node.place()
        )
    return tuple(values)


def _value_column(entry: Entry, node: Node, sheet: Sheet) -> int:
    if column := node.get("column"):
        return sheet.column(column)
    if len(sheet.header) == len(entry.indices) + 1:
        return len(entry.indices)
    if entry.name in sheet.header:
        return sheet.header.index(entry.name)
    columns = listed(sheet.header[len(entry.indices) :] or ["(none)"])
    hint = f"Add 'column:' with one of {columns}. Labels come first in the table."
    raise InputError("E142", f"it is not clear which column of {sheet.file} holds '{entry.name}'", hint, node.place())
