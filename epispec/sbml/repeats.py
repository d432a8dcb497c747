"""SBML has no repeating event. One is written as an event that moves its own trigger on, through a parameter."""

from dataclasses import dataclass

from epispec.sbml.algebra import ONE, ZERO, call, is_call, joined, operands, product, ratio, total
from epispec.sbml.conditions import simplified
from epispec.sbml.draft import Draft
from epispec.spec.formula import Call, Formula, Name, Number, walk
from epispec.spec.types import TIME

_GRID, _SLACK = Number(1e9), Number(1e-6)  # as in dynamics/occurrences.py


@dataclass(frozen=True)
class Repeat:
    first: Formula
    every: Formula
    until: Formula | None
    condition: Formula  # the rest of the trigger


def on_grid(time: Formula, start: float = 0) -> Formula:
    """Rounded down, but for the rounding errors of a clock that began at `start`."""
    slack = call("min", product(_SLACK, total(call("abs", time), Number(abs(start)))), Number(0.5))
    return ratio(call("floor", total(product(time, _GRID), slack)), _GRID)


def time_of_repeat(first: Formula, every: Formula, count: Name) -> Formula:
    """Rounded as a run rounds it, which decides whether the last one falls on `until` or beside another event."""
    return call("if", call(">", count, ZERO), on_grid(total(first, product(count, every))), first)


def repeat_of(draft: Draft, trigger: Formula, counter: Name, initial: Formula, moved_on: Formula) -> Repeat | None:
    """Reads `time >= next`, perhaps with `next <= until`, where `next` rises by a fixed step with the counter."""
    step = _line(draft, moved_on, counter)
    if step is None or step[1] != ONE:
        return None
    parts = [_rising(part) for part in operands(trigger, "and")]
    pairs = {part: part.arguments for part in parts if isinstance(part, Call) and part.function == "<="}
    opening = next((part for part, (_, later) in pairs.items() if later == Name(TIME)), None)
    if opening is None:
        return None
    time, _ = pairs.pop(opening)
    closing = next((part for part, (earlier, _) in pairs.items() if earlier in (time, Name(TIME))), None)
    counts_up = step[0] == ONE and isinstance(initial, Number) and initial.value >= 0
    if (line := _line(draft, _unrounded(time, counter) if counts_up else time, counter)) is None:
        return None
    first = line[0] if initial == ZERO else total(line[0], product(line[1], initial))
    return Repeat(
        simplified(draft, first),
        simplified(draft, product(line[1], step[0])),
        pairs[closing][1] if closing else None,
        joined("and", (part for part in parts if part not in (opening, closing)), ONE),
    )


def _rising(formula: Formula) -> Formula:
    return call("<=", *formula.arguments[::-1]) if isinstance(formula, Call) and formula.function == ">=" else formula


def _unrounded(time: Formula, counter: Name) -> Formula:
    """An export writes `every` as a number or a name, so it is one of the formula's leaves."""
    if isinstance(time, Call) and is_call(time, "if"):
        first = time.arguments[2]
        for every in (ONE, *(part for part in walk(time) if not isinstance(part, Call))):
            if time == time_of_repeat(first, every, counter):
                return total(first, product(counter, every))
    return time


def _line(draft: Draft, formula: Formula, counter: Name) -> tuple[Formula, Formula] | None:
    """The intercept and the slope, if the formula is a straight line in the counter."""
    if formula == counter:
        return ZERO, ONE
    if not isinstance(formula, Call) or formula.function not in ("+", "*"):
        return None
    rest = [part for part in formula.arguments if counter.name not in draft.reach(part)]
    moving = [part for part in formula.arguments if part not in rest]
    if len(moving) != 1 or (line := _line(draft, moving[0], counter)) is None:
        return None
    if formula.function == "+":
        return total(line[0], *rest), line[1]
    return ZERO if line[0] == ZERO else product(line[0], *rest), product(line[1], *rest)
