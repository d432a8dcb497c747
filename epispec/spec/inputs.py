"""Reads an input: a curve over time for each cell of its strata, and perhaps for each series."""

import itertools
import operator
from collections.abc import Iterator, Sequence

from epispec.errors import InputError, Place, listed, quoted, suggest
from epispec.spec import limits
from epispec.spec.document import Node
from epispec.spec.influences import Calendar
from epispec.spec.input_columns import InputColumns, series_column
from epispec.spec.scope import Scope
from epispec.spec.strata import parts_by_label
from epispec.spec.tables import Sheet
from epispec.spec.types import Curve, Entry, Input


def read_input(scope: Scope, entry: Entry, node: Node, calendar: Calendar, by: Sequence[str]) -> Input:
    """`by` has columns that are known to name series."""
    given = {key for key in ("times", "values", "file", "column") if node.get(key)}
    if given not in ({"times", "values"}, {"file", "column"}) and not (entry.indices and given == {"file"}):
        hint = "Write {times: [0, 10], values: [1, 0.5]} or {file: f.csv, column: c}."
        raise InputError("E151", f"the input '{entry.name}' is incomplete or mixes two forms", hint, entry.place)
    is_linear = (how := node.get("interpolation")) is not None and how.text == "linear"
    if "file" in given:
        column, series = _curves_in_file(scope, entry, node, calendar, by)
        found = Input(
            **vars(entry),
            curves=tuple(itertools.chain.from_iterable(series.values())),
            is_linear=is_linear,
            file=node["file"].text,
            series_column=column,
            series=tuple(series) if column else (),
        )
    else:
        found = Input(**vars(entry), curves=_curves_in_spec(scope, entry, node, calendar), is_linear=is_linear)
    scope.hidden += found.constants()
    return found


def _check_length(entry: Entry, points: int) -> None:
    if points > limits.INPUT_POINTS:
        message = f"a curve of the input has more than {limits.INPUT_POINTS:,} points"
        raise InputError("E102", message, "Use a coarser grid.", entry.place)


def _count_points(scope: Scope, entry: Entry, points: int) -> None:
    scope.points += points
    if scope.points > limits.SPEC_POINTS:
        message = f"the inputs have more than {limits.SPEC_POINTS:,} points in all"
        raise InputError("E102", message, "Use a coarser grid.", entry.place)


def _first_fall(times: Sequence[float]) -> int | None:
    return next((at for at in range(1, len(times)) if times[at] <= times[at - 1]), None)


def _not_rising(times: Sequence[float], at: int, place: Place, advice: str = "") -> InputError:
    message = f"the time {times[at]:g} does not come after {times[at - 1]:g}"
    return InputError("E151", message, f"Times must rise. {advice}".strip(), place)


def _curves_in_spec(scope: Scope, entry: Entry, node: Node, calendar: Calendar) -> tuple[Curve, ...]:
    written = node["times"].items or []
    _check_length(entry, len(written))
    _count_points(scope, entry, len(written) * scope.size(entry.indices))
    dated = [calendar.time_of(time.text, time.place()) for time in written]
    times = tuple(scope.number(time) if own is None else own for time, own in zip(written, dated, strict=True))
    curves = []
    for values in _lists_of_values(scope, entry, node["values"], [stratum for _, stratum in entry.indices]):
        if len(items := values.items or []) != len(times):
            message = f"there are {len(times)} times and {len(items)} values"
            raise InputError("E151", message, "Give one value for each time.", values.place())
        curves.append(Curve(times, tuple(map(scope.number, items))))
    if at := _first_fall(times):
        raise _not_rising(times, at, written[at].place())
    return tuple(curves)


def _lists_of_values(scope: Scope, entry: Entry, node: Node, strata: list[str]) -> Iterator[Node]:
    """One for each cell, from lists or mappings by label that are nested as the strata are."""
    is_flat = node.items is not None and all(item.is_scalar for item in node.items)
    if strata and not (is_flat or node.is_scalar):
        for part in parts_by_label(scope, entry, node, strata[0]):
            yield from _lists_of_values(scope, entry, part, strata[1:])
    elif is_flat and not strata:
        yield node
    else:
        wanted = f"a list of values for each of {listed(scope.strata[strata[0]])}" if strata else "one list of values"
        raise InputError(
            "E151", f"the values of '{entry.name}' have the wrong shape", f"Here it needs {wanted}.", node.place()
        )


def _curves_in_file(
    scope: Scope, entry: Entry, node: Node, calendar: Calendar, by: Sequence[str]
) -> tuple[str | None, dict[str, list[Curve]]]:
    """The title of the column that names series, if there is one, and the curves of each series."""
    sheet = scope.tables.open(node["file"])
    columns = InputColumns(scope, entry, node, sheet)
    if not (entry.indices or columns.spare):
        _check_length(entry, len(sheet.rows))
    _count_points(scope, entry, len(sheet.rows) * len(columns.values))
    keys = list(zip(_cells(scope, entry, sheet, columns), _times(sheet, columns.time, calendar), strict=True))
    named = series_column(sheet, columns, keys, by)
    title = None if named is None else sheet.header[named]
    groups: dict[str, dict[int, list[tuple[float, int, list[str]]]]] = {}
    for (cell, time), (line, row) in zip(keys, sheet.rows, strict=True):
        groups.setdefault("" if named is None else row[named], {}).setdefault(cell, []).append((time, line, row))
    if len(groups) * scope.size(entry.indices) > limits.CURVES:
        message = f"the input has more than {limits.CURVES:,} curves"
        raise InputError("E102", message, "Keep only the series that you fit.", entry.place)
    advice = ""
    if columns.spare and title is None:
        advice = f"They are under {quoted(sheet.header[columns.time])}. Several series need a label in every row."
    found: dict[str, list[Curve]] = {label: [] for label in groups}
    by_row = [scope.strata[stratum] for _, stratum in entry.indices[: len(columns.labels)]]
    for label, (cell, names) in itertools.product(groups, enumerate(itertools.product(*by_row))):
        if cell not in groups[label]:
            message = f"{sheet.file} has no rows for {listed(map(quoted, names))}"
            message += f" where {quoted(title)} is {quoted(label)}" * (title is not None)
            raise InputError("E142", message, f"Each cell of '{entry.name}' needs a curve.", node["file"].place())
        _check_length(entry, len(groups[label][cell]))
        times, lines, rows = zip(*sorted(groups[label][cell], key=operator.itemgetter(0)), strict=True)
        for at in columns.values:
            found[label].append(Curve(times, tuple(map(sheet.number, lines, (row[at] for row in rows))), lines))
        if fall := _first_fall(times):
            raise _not_rising(times, fall, Place(sheet.file, lines[fall]), advice)
    return title, found


def _times(sheet: Sheet, column: int, calendar: Calendar) -> Iterator[float]:
    known: dict[str, float] = {}
    for line, row in sheet.rows:
        if (text := row[column]) not in known:
            dated = calendar.time_of(text, Place(sheet.file, line))
            known[text] = sheet.number(line, text) if dated is None else dated
        yield known[text]


def _cells(scope: Scope, entry: Entry, sheet: Sheet, columns: InputColumns) -> Iterator[int]:
    """Each row's place among the combinations of the labels that have columns."""
    strata = [stratum for _, stratum in entry.indices[: len(columns.labels)]]
    known = [{label: at for at, label in enumerate(scope.strata[stratum])} for stratum in strata]
    for line, row in sheet.rows:
        cell = 0
        for column, stratum, labels in zip(columns.labels, strata, known, strict=True):
            if row[column] not in labels:
                message = f"{quoted(row[column])} is not a label of {stratum}"
                raise InputError("E142", message, suggest(row[column], labels), sheet.place(line))
            cell = cell * len(labels) + labels[row[column]]
        yield cell
