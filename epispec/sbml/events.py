"""Turns timed events into the spec's events (on species) and piecewise definitions (on parameters)."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NoReturn

from epispec.sbml.algebra import ZERO, call
from epispec.sbml.symbols import Symbols
from epispec.spec.formula import Call, Formula, Name, Number
from epispec.spec.types import TIME

_MIRRORED = {"<": ">", "<=": ">=", "==": "=="}


@dataclass(frozen=True)
class _Timed:
    element: Any
    time: Formula
    when: float
    is_strict: bool  # time > T: it fires just after T
    priority: float | None
    assignments: dict[str, Formula]


def add_events(symbols: Symbols) -> None:
    draft = symbols.draft
    events = [timed for event in symbols.model.getListOfEvents() if (timed := _read(symbols, event))]
    events.sort(key=lambda event: (event.when, event.is_strict, -(event.priority or 0)))
    for _, together in itertools.groupby(events, lambda event: (event.when, event.is_strict)):
        for first, second in itertools.combinations(together, 2):
            _check_order_is_defined(symbols, first, second)
    changed = dict.fromkeys(name for event in events for name in event.assignments if name not in draft.compartments)
    _warn_of_fixed_order(symbols, events, set(changed))
    current = _set_aside_initial_values(symbols, changed)
    piecewise = dict(current)
    for event in events:
        # The spec evaluates an event at its time, when a piecewise parameter has its new value already.
        values = {name: draft.replaced(value, current) for name, value in event.assignments.items()}
        if counts := {name: value for name, value in values.items() if name not in changed}:
            draft.events.append((event.time, counts))
            if event.is_strict:
                what = f"{_title(event.element)} fires just after time {event.when:g}"
                draft.warnings.append(f"In SBML {what}. A row at exactly that time will show the state after it.")
        for name in (name for name in values if name in changed):
            if draft.state_in(values[name]):
                what = f"sets the parameter '{name}' from the state"
                _refuse(symbols, event.element, what, "Make it a species with boundaryCondition.")
            current[name] = draft.replaced(values[name], {TIME: event.time})
            has_fired = call(">" if event.is_strict else ">=", Name(TIME), event.time)
            piecewise[name] = call("if", has_fired, current[name], piecewise[name])
    draft.definitions.update(piecewise)


def _title(event: Any) -> str:
    return f"the event '{event.getId()}'" if event.getId() else f"the event on line {event.getLine()}"


def _refuse(symbols: Symbols, event: Any, what: str, hint: str) -> NoReturn:
    symbols.document.refuse("E504", event, f"{_title(event)} {what}, which is not supported", hint)


def _read(symbols: Symbols, event: Any) -> _Timed | None:
    if event.isSetDelay() and symbols.math(event.getDelay()) != ZERO:
        _refuse(symbols, event, "has a delay", "Add the delay to the time in its trigger.")
    operator, time = _trigger(symbols, event)
    when = _fixed_value(symbols, event, time, "time")
    if when < 0 or (when == 0 and operator != ">"):  # no rise of the trigger after the start
        if event.getLevel() < 3 or event.getTrigger().getInitialValue() or (when < 0 and operator == "=="):
            symbols.draft.warnings.append(f"By SBML's rules {_title(event)} never fires, so it is left out.")
            return None
        operator, time, when = ">=", time if when == 0 else ZERO, 0.0
    priority = None
    if event.isSetPriority():
        priority = _fixed_value(symbols, event, symbols.math(event.getPriority()), "priority")
    assignments = {}
    for assignment in event.getListOfEventAssignments():
        id, value = assignment.getVariable(), symbols.math(assignment)
        if id in symbols.sizes or id not in symbols.name_of:
            what = f"sets the {'size' if id in symbols.sizes else 'stoichiometry'} '{id}'"
            _refuse(symbols, event, what, "Events may set species and parameters.")
        if id in symbols.species and symbols.species[id].getCompartment() in symbols.rules:
            _refuse(symbols, event, f"sets '{id}' in a compartment whose size a rule sets", "Fix the size.")
        assignments[symbols.name_of[id]] = symbols.amount(id, value) if id in symbols.species else value
    return _Timed(event, time, when, operator == ">", priority, assignments)


def _trigger(symbols: Symbols, event: Any) -> tuple[str, Formula]:
    """The operator and the time in `time >= T`, whichever way round it is written."""
    hint = "Only a trigger such as 'time >= 25' can be imported."
    if not event.isSetTrigger():
        _refuse(symbols, event, "has no trigger", hint)
    trigger = symbols.math(event.getTrigger())
    if symbols.draft.state_in(trigger):
        _refuse(symbols, event, "is triggered by the state", hint)
    if isinstance(trigger, Call) and trigger.function in (">", ">=", "==") and trigger.arguments[0] == Name(TIME):
        return trigger.function, trigger.arguments[1]
    if isinstance(trigger, Call) and trigger.function in _MIRRORED and trigger.arguments[1] == Name(TIME):
        return _MIRRORED[trigger.function], trigger.arguments[0]
    _refuse(symbols, event, "has a trigger other than one fixed time", hint)


def _fixed_value(symbols: Symbols, event: Any, formula: Formula, what: str) -> float:
    changing = {TIME, *symbols.draft.compartments, *map(symbols.name_of.get, symbols.set_by_events)}
    if symbols.draft.reach(formula) & changing or (value := symbols.draft.value(formula)) is None:
        _refuse(symbols, event, f"has a {what} that changes or is not finite", "Use numbers and constant parameters.")
    return value


def _reads(symbols: Symbols, event: _Timed) -> set[str]:
    return {name for value in event.assignments.values() for name in symbols.draft.reach(value)}


def _check_order_is_defined(symbols: Symbols, first: _Timed, second: _Timed) -> None:
    """A spec applies events of one time in turn, each to the state that the one before has left."""
    second_reads_first = first.assignments.keys() & _reads(symbols, second)
    order_matters = second.assignments.keys() & {*first.assignments, *_reads(symbols, first)}
    is_ranked = None not in (first.priority, second.priority) and first.priority != second.priority
    if (second_reads_first and second.element.getUseValuesFromTriggerTime()) or (
        (second_reads_first or order_matters) and not is_ranked
    ):
        what = f"acts at the same time as {_title(first.element)} and on the same quantities"
        hint = 'Merge them; or give them different priorities and useValuesFromTriggerTime="false".'
        _refuse(symbols, second.element, what, hint)


def _warn_of_fixed_order(symbols: Symbols, events: list[_Timed], changed: set[str]) -> None:
    for name in sorted(changed):
        using = [event for event in events if name in event.assignments or name in _reads(symbols, event)]
        if len(using) > 1 and not all(isinstance(event.time, Number) for event in using):
            warning = f"The events that set or use '{name}' are written in the order of their present times."
            symbols.draft.warnings.append(f"{warning} If you change those times, keep that order.")


def _set_aside_initial_values(symbols: Symbols, changed: Iterable[str]) -> dict[str, Formula]:
    """Frees these parameters' names for their piecewise definitions. Initial assignments keep the old values."""
    draft, aside = symbols.draft, {name: symbols.names.fresh(f"{name}_initial") for name in changed}
    initial: dict[str, Formula] = {name: Name(new) for name, new in aside.items()}
    fixed = [symbols.name_of[id] for id in symbols.initial if id in symbols.numbers]
    for formulas, names in ((draft.compartments, list(draft.compartments)), (draft.definitions, fixed)):
        formulas.update({name: draft.replaced(formulas[name], initial) for name in names})
    sections: list[dict[str, Any]] = [draft.parameters, draft.bounds, draft.constants, draft.definitions]
    for name, new in aside.items():
        if not any(name in section for section in sections):
            symbols.document.refuse("E506", symbols.model, f"'{name}' has no value before its event", "Give it one.")
        for section in sections:
            if name in section:
                section[new] = section.pop(name)
    return initial
