"""Which columns of an input's file hold its times, its values, the labels of its strata, and those of series."""

import re
from collections.abc import Sequence

from epispec.errors import InputError, Place, listed, quoted
from epispec.spec.document import Node
from epispec.spec.scope import Scope
from epispec.spec.tables import Sheet
from epispec.spec.types import Entry
from epispec.support.names import folded, matches_of

Key = tuple[int, float]  # a row's cell of the strata, and its time

_WHOLE = re.compile(r"-?(0|[1-9]\d*)")
_NO_LABEL = re.compile(r"|[-+]?\d*[.,]\d+([eE][-+]?\d+)?|\d{4}-\d\d-\d\d")  # a blank, a measurement or a date


class InputColumns:
    """Without `column`, the last stratum may have a column of values for each label, and then has none of labels."""

    def __init__(self, scope: Scope, entry: Entry, node: Node, sheet: Sheet) -> None:
        self._scope, self._entry, self._sheet, self._place = scope, entry, sheet, node["file"].place()
        titles = [title.lower() for title in sheet.header]
        titled = [titles.index(title) for title in ("time", "date", "t") if title in titles][:1]
        self.values = [sheet.column(node["column"])] if node.get("column") else self._unnamed_values()
        is_wide = not node.get("column") and sheet.header[self.values[0]] in scope.strata[entry.indices[-1][1]]
        self.labels = self._label_columns(len(entry.indices) - is_wide, [*titled, *self.values])
        self.time = titled[0] if titled else min(set(range(len(titles))).difference(self.labels))
        if self.time in self.values:
            raise InputError("E151", f"{sheet.file} has no column of times", "Add a column 'time'.", self._place)
        used = {self.time, *self.values, *self.labels}
        self.spare = [at for at, title in enumerate(titles) if at not in used and title]

    def _unnamed_values(self) -> list[int]:
        header, name, stratum = self._sheet.header, self._entry.name, self._entry.indices[-1][1]
        labels = self._scope.strata[stratum]
        unclear = [label for label in labels if header.count(label) != 1]
        if not unclear:
            return [header.index(label) for label in labels]
        if header.count(name) == 1 and name not in labels:
            return [header.index(name)]
        message = (
            f"{self._sheet.file} has {'more than one' * (unclear[0] in header) or 'no'} column {quoted(unclear[0])}"
        )
        hint = f"Give it a column for each label of {stratum}. Or name its values with 'column:', beside the labels."
        raise InputError("E142", message, hint, self._place)

    def _label_columns(self, count: int, taken: list[int]) -> list[int]:
        """Those titled as the index or its stratum, and then those that hold the labels, from the left."""
        sheet, indices = self._sheet, self._entry.indices[:count]
        found: dict[int, int] = {}

        def free() -> list[int]:
            return [at for at in range(len(sheet.header)) if at not in taken and at not in found.values()]

        for number, (variable, _) in enumerate(indices):
            for at in [at for at in free() if sheet.header[at] == variable][:1]:
                found[number] = at
        for number, (_, stratum) in enumerate(indices):
            for at in [at for at in free() if folded(sheet.header[at]) == folded(stratum)][:1]:
                found.setdefault(number, at)
        for number, (_, stratum) in enumerate(indices):
            if number not in found:
                labels = set(self._scope.strata[stratum])
                holding = [at for at in free() if labels == {row[at] for _, row in sheet.rows}]
                if not holding:
                    message = f"{sheet.file} has no column with the labels of {stratum}"
                    hint = f"Add a column '{stratum}' that holds {listed(self._scope.strata[stratum])}."
                    raise InputError("E142", message, hint, self._place)
                found[number] = holding[0]
        return [found[number] for number in range(count)]


def series_column(sheet: Sheet, columns: InputColumns, keys: Sequence[Key], by: Sequence[str]) -> int | None:
    """The finest of `by` that leaves no time repeated. Else, if times repeat, a column that looks as if it says why."""

    def labels(column: int) -> list[str]:
        return [row[column] for _, row in sheet.rows]

    def repeats(column: int) -> int:
        return len(keys) - len(set(zip(labels(column), keys, strict=True)))

    named = []
    for title in by:
        if len(matches := matches_of(title, [sheet.header[at] for at in columns.spare])) > 1:
            message = f"{sheet.file} has more than one column {quoted(title)}"
            raise InputError("E150", message, "Rename or remove one.", Place(sheet.file))
        named += [columns.spare[at] for at in matches if not repeats(columns.spare[at])]
    if named:
        return max(named, key=lambda column: len(set(labels(column))))
    if not (repeated := len(keys) - len(set(keys))):
        return None
    ranked = []
    for column in columns.spare:
        distinct = set(labels(column))
        if any(map(_NO_LABEL.fullmatch, distinct)):
            continue
        is_text = not all(map(_WHOLE.fullmatch, distinct))
        if is_text or column < columns.time:
            is_likely = len(distinct) < len(keys) or 2 * repeated >= len(keys)
        else:  # whole numbers after the times are more often another input's values
            is_likely = 2 * len(distinct) <= len(keys) and repeated > 1
        # A few repeats may remain: they are then refused on their own lines, and not where two series meet.
        if is_likely and 2 * (left := repeats(column)) < repeated:
            ranked.append((left, not is_text, len(distinct), column))
    return min(ranked)[-1] if ranked else None
