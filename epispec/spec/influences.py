"""Reads what acts on a model from outside: inputs, scheduled events and environmental noise."""

import datetime
import itertools
import re
from dataclasses import dataclass

from epispec.errors import InputError, Place, quoted, suggest
from epispec.spec import limits
from epispec.spec.document import Node
from epispec.spec.formula import Formula, Name, Number
from epispec.spec.quantities import at_start
from epispec.spec.scope import Scope
from epispec.spec.tables import Tables
from epispec.spec.types import Action, Definition, Entry, Event, Input, Noise, Range
from epispec.support.units import days_in

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Calendar:
    unit: str
    start_date: datetime.date | None

    def time_of(self, text: str, place: Place) -> float | None:
        """The model's time at a date. None if the text is not one."""
        if not _DATE.fullmatch(text):
            return None
        if self.start_date is None:
            hint = "Set 'time: {start: 2020-03-01}' in the spec, or give a number."
            raise InputError("E204", f"{text} is a date, but the model's time has none", hint, place)
        try:
            return (datetime.date.fromisoformat(text) - self.start_date).days / days_in(self.unit, place)
        except ValueError:
            raise InputError("E112", f"there is no date {text}", "Write year-month-day.", place) from None


def read_input(scope: Scope, entry: Entry, node: Node, calendar: Calendar) -> Input:
    given = {key for key in ("times", "values", "file", "column") if node.get(key)}
    if entry.indices or given not in ({"times", "values"}, {"file", "column"}):
        hint = "Write {times: [0, 10], values: [1, 0.5]} or {file: f.csv, column: c}, without strata."
        raise InputError("E151", f"the input '{entry.name}' is incomplete or mixes two forms", hint, entry.place)
    count = len(scope.tables.open(node["file"]).rows if "file" in given else node["times"].items or ())
    scope.points += count
    if count > limits.INPUT_POINTS:
        message = f"the input has more than {limits.INPUT_POINTS:,} points"
        raise InputError("E102", message, "Use a coarser grid.", entry.place)
    if scope.points > limits.SPEC_POINTS:
        message = f"the inputs have more than {limits.SPEC_POINTS:,} points in all"
        raise InputError("E102", message, "Use a coarser grid.", entry.place)
    points = (
        _points_in_file(node, scope.tables, calendar) if "file" in given else _points_in_spec(scope, node, calendar)
    )
    for (before, _, _), (time, _, place) in itertools.pairwise(points):
        if time <= before:
            raise InputError("E151", f"the time {time:g} does not come after {before:g}", "Times must rise.", place)
    times, values, _ = zip(*points, strict=True)
    is_linear = (how := node.get("interpolation")) is not None and how.text == "linear"
    return Input(**vars(entry), times=times, values=values, is_linear=is_linear)


def _points_in_spec(scope: Scope, node: Node, calendar: Calendar) -> list[tuple[float, float, Place]]:
    times, values = node["times"].items or [], node["values"].items or []
    if len(times) != len(values):
        message = f"there are {len(times)} times and {len(values)} values"
        raise InputError("E151", message, "Give one value for each time.", node["values"].place())
    points = []
    for time, value in zip(times, values, strict=True):
        dated = calendar.time_of(time.text, time.place())
        points.append((scope.number(time) if dated is None else dated, scope.number(value), time.place()))
    return points


def _points_in_file(node: Node, tables: Tables, calendar: Calendar) -> list[tuple[float, float, Place]]:
    """The times are in the column `time`, `date` or `t`, or else in the first."""
    sheet = tables.open(node["file"])
    column, titles = sheet.column(node["column"]), [title.lower() for title in sheet.header]
    when = next((titles.index(title) for title in ("time", "date", "t") if title in titles), 0)
    if when == column:
        raise InputError("E151", f"{sheet.file} has no column of times", "Add a column 'time'.", node["file"].place())
    points = []
    for line, cells in sheet.rows:
        dated = calendar.time_of(cells[when], place := Place(sheet.file, line))
        time = sheet.number(line, cells[when]) if dated is None else dated
        points.append((time, sheet.number(line, cells[column]), place))
    return sorted(points, key=lambda point: point[0])


def read_event(scope: Scope, number: int, node: Node, calendar: Calendar) -> Event:
    setting, source, fraction = node.get("set"), node.get("from"), node.get("fraction")
    time, every, until = (_event_time(scope, number, key, node, calendar) for key in ("at", "every", "until"))
    assert time is not None
    if until and not every:
        hint = "Add 'every', the time between two."
        raise InputError("E152", "'until' goes with an event that repeats", hint, node.keys["until"].place())
    if every:
        scope.ranges.append(Range(f"'every' of event {number}", "length", every.cell(), (), every.place))
    if until:
        scope.ranges.append(Range(f"'until' of event {number}", "real", until.cell(), (), until.place))
    if setting and not (source or fraction or node.get("to")):
        actions = tuple(_assignment(scope, key, setting[name]) for name, key in setting.keys.items())
        return Event(time, actions, every, until)
    if setting or not source or not fraction:
        hint = "Write {at: 25, set: {X: 50}} or {at: 30, from: S, to: V, fraction: 0.4}."
        raise InputError("E152", "an event needs either 'set', or 'from' and 'fraction'", hint, node.place())
    cell, indices = scope.compartment_cells(source)
    target, target_indices = scope.compartment_cells(node["to"], indices) if node.get("to") else (None, indices)
    if target_indices != indices or target == cell:
        hint = "Move to another compartment, and name a label where only 'to' has strata."
        raise InputError("E152", "'to' does not give one place for each cell of 'from'", hint, node["to"].place())
    move = Action(indices, cell, scope.formula(fraction, indices), fraction.place(), True, target)
    return Event(time, (move,), every, until)


def _event_time(scope: Scope, number: int, key: str, event: Node, calendar: Calendar) -> Definition | None:
    if (node := event.get(key)) is None:
        return None
    dated = calendar.time_of(node.text, node.place())
    if dated is not None and key == "every":
        raise InputError("E152", "'every' is a length of time, not a date", "Give a number, such as 7.", node.place())
    formula: Formula = at_start(scope, scope.formula(node)) if dated is None else Number(dated)
    return Definition(name=f"event {number} {key}", place=node.place(), formula=formula, implicit=True)


def _assignment(scope: Scope, key: Node, value: Node) -> Action:
    if scope.kinds.get(key.text) in ("parameter", "constant", "definition", "latent quantity"):
        hint = f"To change a rate at a time, use an input or a formula such as '{key.text} if t < 25 else 0.1'."
        raise InputError("E152", f"an event can set compartments only, and '{key.text}' is not one", hint, key.place())
    cell, indices = scope.compartment_cells(key)
    return Action(indices, cell, scope.formula(value, indices), value.place())


def read_noise(scope: Scope, key: Node, value: Node) -> Noise:
    choices = [
        n for n, kind in scope.kinds.items() if kind in ("parameter", "constant") and not scope.entries[n].indices
    ]
    if key.text not in choices:
        message = f"noise acts on a parameter or a constant without strata, and {quoted(key.text)} is not one"
        raise InputError("E153", message, suggest(key.text, choices), key.place())
    formula = scope.formula(value)
    if formula == Name(key.text):
        raise InputError("E153", f"'{key.text}' cannot be its own intensity", "Write beta: sigma.", value.place())
    return Noise(key.text, Definition(name=f"noise on {key.text}", place=value.place(), formula=formula, implicit=True))
