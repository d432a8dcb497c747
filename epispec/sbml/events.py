"""Turns timed events into the spec's events (on species) and piecewise definitions (on parameters)."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from epispec.sbml.algebra import ONE, ZERO, call, is_call, joined
from epispec.sbml.conditions import simplified
from epispec.sbml.draft import Draft, Setting
from epispec.sbml.event_reading import Timed, read_event, refuse, title
from epispec.sbml.records import Records
from epispec.sbml.symbols import Symbols
from epispec.sbml.triggers import Firing
from epispec.spec.formula import Formula, Name, Number
from epispec.spec.types import TIME


def add_events(symbols: Symbols) -> None:
    draft, records = symbols.draft, Records(symbols)
    events = [timed for event in symbols.model.getListOfEvents() for timed in read_event(symbols, event, records)]
    events.sort(key=lambda event: (event.when, *_rank(event)))
    for first, second in _at_one_time(draft, events):
        _check_order_is_defined(symbols, first, second, records)
    lost = records.lost_names()
    events = [replace(e, assignments={n: v for n, v in e.assignments.items() if n not in lost}) for e in events]
    changed = dict.fromkeys(name for event in events for name in event.assignments if name not in draft.compartments)
    _warn_of_fixed_order(symbols, events, set(changed))
    _schedule(symbols, events, _set_aside_initial_values(symbols, changed))
    records.leave_out()


def _rank(event: Timed) -> tuple[bool, float]:
    """Of events at one time, the lowest acts first."""
    return event.firing.is_strict, -(event.priority or 0)


def _at_one_time(draft: Draft, events: list[Timed]) -> Iterator[tuple[Timed, Timed]]:
    """The pairs that can fire together, each in its order. Two that repeat are taken to meet some time."""
    single = [event for event in events if not event.firing.every]
    for _, together in itertools.groupby(single, lambda event: (event.when, event.firing.is_strict)):
        yield from itertools.combinations(together, 2)
    repeating = sorted((event for event in events if event.firing.every), key=_rank)
    yield from itertools.combinations(repeating, 2)
    for repeat, other in itertools.product(repeating, single):
        count = (max(other.when, 0) - repeat.when) / (draft.value(repeat.firing.every or ONE) or 1)
        if not other.firing.is_strict and round(count) >= 0 and math.isclose(count, round(count), abs_tol=1e-6):
            yield (repeat, other) if _rank(repeat) <= _rank(other) else (other, repeat)


def _schedule(symbols: Symbols, events: list[Timed], initial: dict[str, Formula]) -> None:
    draft, current, piecewise = symbols.draft, dict(initial), dict(initial)
    conditional = {name for event in events if event.firing.condition != ONE for name in event.assignments}
    settings = []
    for event in events:
        firing = event.firing
        for name in sorted(_reads(symbols, event.assignments.values()) & current.keys() & conditional):
            if is_call(current[name], "if"):  # written out, it would double in size with each event
                interim = symbols.names.fresh(f"{name}_before_{event.element.getId() or 'event'}")
                draft.definitions[interim], current[name] = current[name], Name(interim)
        # The spec evaluates an event at its time, when a piecewise parameter has its new value already.
        values = {name: draft.replaced(value, current) for name, value in event.assignments.items()}
        if counts := {name: value for name, value in values.items() if name not in initial}:
            settings.append((_rank(event), _setting(symbols, event, counts)))
        for name in (name for name in values if name in initial):
            value = draft.replaced(values[name], {TIME: firing.time})
            is_past = call(">" if firing.is_strict else ">=", Name(TIME), firing.time)
            has_fired = joined("and", (part for part in (firing.condition, is_past) if part != ONE), ONE)
            current[name] = _if_it_fires(firing, value, current[name])
            piecewise[name] = call("if", has_fired, value, piecewise[name])
    draft.definitions.update(piecewise)
    if any(event.firing.every for event in events):  # a repeat can meet any event, whatever their first times
        settings.sort(key=lambda ranked: ranked[0])
    draft.events = [setting for _, setting in settings]


def _if_it_fires(firing: Firing, then: Formula, otherwise: Formula) -> Formula:
    return then if firing.condition == ONE else call("if", firing.condition, then, otherwise)


def _setting(symbols: Symbols, event: Timed, counts: dict[str, Formula]) -> Setting:
    draft, firing = symbols.draft, event.firing
    time = firing.time if event.when >= 0 else simplified(draft, call("max", firing.time, ZERO))
    if firing.is_strict and event.when >= 0:
        what = f"{title(event.element)} {'fires' if event.fires else 'can fire'} just after time {event.when:g}"
        draft.warnings.append(f"In SBML {what}. A row at exactly that time will show the state after it.")
    timing = {key: own for key, own in {"at": time, "every": firing.every, "until": firing.until}.items() if own}
    return Setting(timing, {name: _if_it_fires(firing, count, Name(name)) for name, count in counts.items()})


def _reads(symbols: Symbols, values: Iterable[Formula]) -> set[str]:
    return {name for value in values for name in symbols.draft.reach(value)}


def _set_from(symbols: Symbols, event: Timed, other: Timed) -> set[str]:
    """What the event sets from something that the other sets."""
    return {name for name, value in event.assignments.items() if symbols.draft.reach(value) & other.assignments.keys()}


def _check_order_is_defined(symbols: Symbols, first: Timed, second: Timed, records: Records) -> None:
    """A spec applies events of one time in turn, each to the state that the one before has left."""
    if first.element is second.element:  # their conditions exclude each other
        return
    follows = _set_from(symbols, second, first)
    unclear = follows if second.element.getUseValuesFromTriggerTime() else set()
    if None in (first.priority, second.priority) or first.priority == second.priority:
        unclear = follows | _set_from(symbols, first, second) | (first.assignments.keys() & second.assignments.keys())
    if not unclear:
        return
    if first.fires and second.fires:
        with records.excusing(title(second.element), [id for id, name in symbols.name_of.items() if name in unclear]):
            what = f"can act at the same time as {title(first.element)} and on the same quantities"
            hint = 'Merge them; or give them different priorities and useValuesFromTriggerTime="false".'
            refuse(symbols, second.element, what, hint)
    elif simplified(symbols.draft, call("and", first.firing.condition, second.firing.condition)) != ZERO:
        both = f"{title(first.element)} and {title(second.element)}"
        symbols.draft.warnings.append(f"If you make {both} fire at once, they will act in turn, which SBML may not.")


def _warn_of_fixed_order(symbols: Symbols, events: list[Timed], changed: set[str]) -> None:
    later = [event for event in events if event.firing.time != ZERO]
    if any(event.when <= 0 for event in later):  # else those at the start stay first, wherever the others move
        later = events
    for name in sorted(changed):
        using = [e for e in later if name in e.assignments or name in _reads(symbols, e.assignments.values())]
        if len(using) > 1 and not all(isinstance(event.firing.time, Number) for event in using):
            warning = f"The events that set or use '{name}' are written in the order of their present times."
            symbols.draft.warnings.append(f"{warning} If you change those times, keep that order.")


def _set_aside_initial_values(symbols: Symbols, changed: Iterable[str]) -> dict[str, Formula]:
    """Frees these parameters' names for their piecewise definitions. Initial assignments keep the old values."""
    draft, aside = symbols.draft, {name: symbols.names.fresh(f"{name}_initial") for name in changed}
    initial: dict[str, Formula] = {name: Name(new) for name, new in aside.items()}
    fixed = [symbols.name_of[id] for id in symbols.initial if id in symbols.numbers]
    for formulas in (draft.compartments, draft.starts):
        formulas.update({name: draft.replaced(formula, initial) for name, formula in formulas.items()})
    draft.definitions.update(
        {n: draft.replaced(draft.definitions[n], initial) for n in fixed if n in draft.definitions}
    )
    sections: list[dict[str, Any]] = [draft.parameters, draft.bounds, draft.constants, draft.definitions]
    for name, new in aside.items():
        if not any(name in section for section in sections):
            symbols.document.refuse("E506", symbols.model, f"'{name}' has no value before its event", "Give it one.")
        for section in sections:
            if name in section:
                section[new] = section.pop(name)
    return initial
