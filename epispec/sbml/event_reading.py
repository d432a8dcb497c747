"""Reads an SBML event as what it sets at each time when it can fire."""

from dataclasses import dataclass
from typing import Any, NoReturn

from epispec.errors import InputError, listed
from epispec.sbml.algebra import ZERO, call, operands
from epispec.sbml.conditions import simplified
from epispec.sbml.from_mathml import ids_in
from epispec.sbml.records import Records
from epispec.sbml.repeats import repeat_of
from epispec.sbml.symbols import Symbols
from epispec.sbml.triggers import Firing, firings_of, lone_threshold
from epispec.spec.formula import Formula, Name, Number
from epispec.spec.types import TIME

_TRIGGER_HINT = "A trigger may compare time with fixed values and test fixed switches, as in 'on == 1 and time >= 25'."
_REPEAT_HINT = (
    f"{_TRIGGER_HINT} To repeat, use 'time >= next' and set 'next' to 'next + period', where nothing else uses 'next'."
)


@dataclass(frozen=True)
class Timed:
    element: Any
    firing: Firing
    when: float  # this and `fires` hold at the file's values
    fires: bool
    priority: float | None
    assignments: dict[str, Formula]


def title(event: Any) -> str:
    return f"the event '{event.getId()}'" if event.getId() else f"the event on line {event.getLine()}"


def refuse(symbols: Symbols, event: Any, what: str, hint: str) -> NoReturn:
    symbols.document.refuse("E504", event, f"{title(event)} {what}, which is not supported", hint)


def read_event(symbols: Symbols, event: Any, records: Records) -> list[Timed]:
    try:
        with records.excusing(title(event), [each.getVariable() for each in event.getListOfEventAssignments()]):
            return _read(symbols, event, records)
    except InputError:
        if (switch := _switch_that_is_off(symbols, event)) is None:
            raise
        _leave_switched_off(symbols, event, switch)
    return []


def _read(symbols: Symbols, event: Any, records: Records) -> list[Timed]:
    counter, repeating = _repeating(symbols, event) or (None, None)
    if not (firings := _firings(symbols, event) if repeating is None else [repeating]):
        return []
    if event.isSetDelay() and symbols.math(event.getDelay()) != ZERO:
        refuse(symbols, event, "has a delay", "Add the delay to the time in its trigger.")
    priority = None
    if event.isSetPriority():
        priority = _fixed_value(symbols, event, symbols.math(event.getPriority()), "priority")
    times = [_fixed_value(symbols, event, firing.time, "time") for firing in firings]
    fires = [bool(_fixed_value(symbols, event, firing.condition, "condition")) for firing in firings]
    assignments = {}
    for assignment in (each for each in event.getListOfEventAssignments() if each.getVariable() != counter):
        with records.excusing(title(event), [assignment.getVariable()]):
            value = _new_value(symbols, event, assignment)
            if repeating:
                _check_can_repeat(symbols, event, assignment.getVariable(), value)
            assignments[symbols.name_of[assignment.getVariable()]] = value
    if counter:
        symbols.draft.remove(symbols.name_of[counter])
    return [Timed(event, *each, priority, assignments) for each in zip(firings, times, fires, strict=True)]


def _repeating(symbols: Symbols, event: Any) -> tuple[str, Firing] | None:
    """The id of the parameter that moves the event's trigger on, if one does, and the firings that follow."""
    draft, in_trigger = symbols.draft, ids_in(event.getTrigger())
    moving = [each for each in event.getListOfEventAssignments() if each.getVariable() in in_trigger]
    if len(moving) != 1 or not _is_private(symbols, id := moving[0].getVariable(), [event.getTrigger(), moving[0]]):
        return None
    name, trigger = symbols.name_of[id], _trigger(symbols, event)
    initial = draft.definitions.get(name) or Number((draft.parameters | draft.constants)[name])
    if (repeat := repeat_of(draft, trigger, Name(name), initial, symbols.math(moving[0]))) is None:
        return None
    parts = (repeat.first, repeat.every, repeat.until or repeat.first, repeat.condition)
    values = [value for part in parts if not symbols.changing_in(part) and (value := draft.value(part)) is not None]
    if len(values) < len(parts):
        return None
    first, every, until, _ = values
    if every <= 0 or first < 0 or (first == 0 and _starts_true(event)) or until < first:
        hint = 'The period must be above 0, and the first time from 0 to the last. At 0 it needs initialValue="false".'
        refuse(symbols, event, f"is to repeat every {every:g} from time {first:g}, but would not", hint)
    return id, Firing(repeat.first, False, simplified(draft, call("and", repeat.condition)), repeat.every, repeat.until)


def _is_private(symbols: Symbols, id: str, users: list[Any]) -> bool:
    """Whether it is a parameter that only these elements read, and only one event sets."""
    if id not in symbols.numbers or id in symbols.sizes or symbols.is_ruled(id):
        return False
    model = symbols.model
    events = model.getListOfEvents()
    assignments = [each for event in events for each in event.getListOfEventAssignments()]
    elements = [*assignments, *model.getListOfRules(), *model.getListOfInitialAssignments()]
    elements += [part for event in events for part in (event.getTrigger(), event.getDelay(), event.getPriority())]
    elements += [reaction.getKineticLaw() for reaction in symbols.reactions.values()]
    is_set_once = sum(each.getVariable() == id for each in assignments) == 1
    return is_set_once and sum(id in ids_in(each) for each in elements) == sum(id in ids_in(each) for each in users)


def _check_can_repeat(symbols: Symbols, event: Any, id: str, value: Formula) -> None:
    if id not in symbols.species:
        refuse(symbols, event, f"repeats and sets the parameter '{id}'", "Make it a species with boundaryCondition.")
    stepped = {symbols.name_of[each] for each in symbols.set_by_events & symbols.numbers.keys()}
    if names := sorted(symbols.changing_in(value) & stepped):
        hint = "Make what events set a species with boundaryCondition."
        refuse(symbols, event, f"repeats and reads {listed(names)} between the events that set it", hint)


def _starts_true(event: Any) -> bool:
    return bool(event.getLevel() < 3 or event.getTrigger().getInitialValue())


def _new_value(symbols: Symbols, event: Any, assignment: Any) -> Formula:
    id, value = assignment.getVariable(), symbols.math(assignment)
    if id in symbols.rate_rules:
        hint = "Events cannot set a latent quantity. Make it a species, and write its rate rule as reactions."
        refuse(symbols, event, f"sets the variable '{id}' of a rate rule", hint)
    if id in symbols.sizes or id not in symbols.name_of:
        what = f"sets the {'size' if id in symbols.sizes else 'stoichiometry'} '{id}'"
        refuse(symbols, event, what, "Events may set species and parameters.")
    if id not in symbols.species:
        if symbols.draft.state_in(value):
            what = f"sets the parameter '{symbols.name_of[id]}' from the state"
            refuse(symbols, event, what, "Make it a species with boundaryCondition.")
        return value
    if symbols.is_ruled(symbols.species[id].getCompartment()):
        refuse(symbols, event, f"sets '{id}' in a compartment whose size a rule sets", "Fix the size.")
    return symbols.amount(id, value)


def _trigger(symbols: Symbols, event: Any) -> Formula:
    """A species that nothing changes stands for its initial amount, so it can be a switch."""
    draft = symbols.draft
    changed = {name for reaction in draft.transitions.values() for name in reaction.changes}
    changed |= {symbols.name_of[id] for id in symbols.set_by_events & symbols.species.keys()}
    steady = {name: count for name, count in draft.compartments.items() if name not in changed}
    return draft.replaced(symbols.math(event.getTrigger()), steady)


def _firings(symbols: Symbols, event: Any) -> list[Firing]:
    if not event.isSetTrigger():
        refuse(symbols, event, "has no trigger", _TRIGGER_HINT)
    draft, trigger = symbols.draft, _trigger(symbols, event)
    starts_true = _starts_true(event)
    if draft.state_in(trigger):
        refuse(symbols, event, "is triggered by the state", _TRIGGER_HINT)
    if moving := sorted(symbols.changing_in(trigger) - {TIME}):
        refuse(symbols, event, f"has a trigger that events change through {listed(moving)}", _REPEAT_HINT)
    if threshold := lone_threshold(draft, trigger):
        return _lone_firing(symbols, event, *threshold, starts_true)
    if (firings := firings_of(draft, trigger, starts_true)) is None:
        refuse(symbols, event, "has a trigger other than one fixed time or fixed windows", _TRIGGER_HINT)
    if not firings:
        _warn_never_fires(symbols, event, ZERO)
    return firings


def _lone_firing(symbols: Symbols, event: Any, operator: str, time: Formula, starts_true: bool) -> list[Firing]:
    """It has no condition, so that a time of change can be estimated right down to the start."""
    when = _fixed_value(symbols, event, time, "time")
    if when > 0 or (when == 0 and operator == ">"):
        return [Firing(time, operator == ">")]
    if starts_true or (when < 0 and operator == "=="):  # no rise of the trigger from the start on
        _warn_never_fires(symbols, event, time)
        return []
    return [Firing(time if when == 0 else simplified(symbols.draft, call("max", time, ZERO)), False)]


def _warn_never_fires(symbols: Symbols, event: Any, time: Formula) -> None:
    warning = f"By SBML's rules {title(event)} never fires, so it is left out."
    if names := _settable_in(symbols, time):
        warning += f" Setting {listed(names)} will not bring it back: change the SBML file, and import it again."
    symbols.draft.warnings.append(warning)


def _fixed_value(symbols: Symbols, event: Any, formula: Formula, what: str) -> float:
    if symbols.changing_in(formula) or (value := symbols.draft.value(formula)) is None:
        refuse(symbols, event, f"has a {what} that changes or is not finite", "Use numbers and constant parameters.")
    return value


def _settable_in(symbols: Symbols, formula: Formula) -> list[str]:
    draft = symbols.draft
    return sorted(draft.reach(formula) & {*draft.parameters, *draft.constants})


def _switch_that_is_off(symbols: Symbols, event: Any) -> Formula | None:
    """A part of the trigger that keeps it false for the whole run."""
    parts = operands(_trigger(symbols, event), "and") if event.isSetTrigger() else []
    return next((part for part in parts if not symbols.changing_in(part) and symbols.draft.value(part) == 0), None)


def _leave_switched_off(symbols: Symbols, event: Any, switch: Formula) -> None:
    """As definitions, the switch's values cannot be set, so nobody can think that they turned the event on."""
    draft, names = symbols.draft, _settable_in(symbols, switch)
    for name in names:
        draft.definitions[name] = Number((draft.parameters if name in draft.parameters else draft.constants).pop(name))
        draft.bounds.pop(name, None)
    warning = f"The file switches {title(event)} off, and a spec cannot hold it, so it is left out."
    draft.warnings.append(warning + f" For that reason {listed(names)} cannot be set." * bool(names))
