"""Finds when a trigger on time turns from false to true, as formulas that follow the parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

from epispec.sbml.algebra import CLOCK, ONE, ZERO, call, difference, inner, is_call, negated, product, ratio, total
from epispec.sbml.conditions import MIRRORED, OPPOSITE, is_never_negative, simplified
from epispec.sbml.draft import Draft
from epispec.spec.formula import COMPARISONS, Call, Formula, Name, Number, walk
from epispec.spec.types import TIME

_JUST_BEFORE = {"<": "<=", "<=": "<=", ">": ">", ">=": ">"}
_EXACTLY_AT = {operator: operator for operator in COMPARISONS}
_JUST_AFTER = {"<": "<", "<=": "<", ">": ">=", ">=": ">="}


@dataclass(frozen=True)
class Firing:
    time: Formula
    is_strict: bool  # as for time > T: it fires just after T
    condition: Formula = ONE  # on what stays fixed during a run
    every: Formula | None = None
    until: Formula | None = None


def lone_threshold(draft: Draft, trigger: Formula) -> tuple[str, Formula] | None:
    """The operator and T, if the whole trigger is `time >= T`, `time > T` or `time == T`, either way round."""
    if isinstance(trigger, Call) and trigger.function in COMPARISONS:
        left, right = trigger.arguments
        operator, side, time = (
            (MIRRORED[trigger.function], right, left) if right == Name(TIME) else (trigger.function, left, right)
        )
        if side == Name(TIME) and operator in (">", ">=", "==") and TIME not in draft.reach(time):
            return operator, time
    return None


def firings_of(draft: Draft, trigger: Formula, starts_true: bool) -> list[Firing] | None:
    """Those that any values allow. None if the trigger uses time otherwise than by comparing it with fixed values."""
    trigger = _with_time_alone(draft, simplified(draft, draft.replaced(trigger, {TIME: CLOCK})))
    if _varies_smoothly(trigger):
        return None
    at_start = simplified(draft, call("and", _near(trigger, ZERO, _EXACTLY_AT)))
    found = [] if starts_true else [Firing(ZERO, False, at_start)]
    rises = list(dict.fromkeys(_rises(trigger, {True})))
    for number, (time, is_strict) in enumerate(rises):
        before, after = (_EXACTLY_AT, _JUST_AFTER) if is_strict else (_JUST_BEFORE, _EXACTLY_AT)
        turns_true = (_near(trigger, time, after), call("not", _near(trigger, time, before)))
        is_in_run = call(">=" if is_strict else ">", time, ZERO)
        is_new = (call("!=", time, earlier) for earlier, strict in rises[:number] if strict == is_strict)
        found.append(Firing(time, is_strict, simplified(draft, call("and", *turns_true, is_in_run, *is_new))))
    return [firing for firing in found if firing.condition != ZERO]


def _is_threshold(formula: Call) -> bool:
    return formula.function in COMPARISONS and formula.arguments[0] == CLOCK and not _is_timed(formula.arguments[1])


def _is_timed(formula: Formula) -> bool:
    return CLOCK in walk(formula)


def _varies_smoothly(formula: Formula) -> bool:
    """Whether time appears anywhere but in a threshold."""
    if not isinstance(formula, Call) or _is_threshold(formula):
        return False
    return formula == CLOCK or any(map(_varies_smoothly, formula.arguments))


def _with_time_alone(draft: Draft, formula: Formula) -> Formula:
    """Each comparison that can be solved for time becomes a threshold: `7 < time - lag` is `time > 7 + lag`."""
    if not isinstance(formula, Call):
        return formula
    parts = [_with_time_alone(draft, part) for part in formula.arguments]
    if formula.function in COMPARISONS:
        for operator, (side, bound) in ((formula.function, parts), (MIRRORED[formula.function], parts[::-1])):
            if not _is_timed(bound) and (threshold := _solved(draft, operator, side, bound)):
                return threshold
    return call(formula.function, *parts)


def _solved(draft: Draft, operator: str, side: Formula, bound: Formula) -> Formula | None:
    if side == CLOCK:
        return call(operator, CLOCK, simplified(draft, bound))
    if not isinstance(side, Call) or len(timed := [part for part in side.arguments if _is_timed(part)]) != 1:
        return None
    rest = [part for part in side.arguments if part is not timed[0]]
    if side.function == "neg":
        return _solved(draft, MIRRORED[operator], timed[0], negated(bound))
    if side.function == "+":
        return _solved(draft, operator, timed[0], difference(bound, total(*rest)))
    if side.function != "*":
        return None
    for factor in rest:
        if not (value := draft.value(factor)) or not (isinstance(factor, Number) or is_never_negative(draft, factor)):
            return None
        operator = operator if value > 0 else MIRRORED[operator]
        bound = product(bound, inner(factor)) if is_call(factor, "inv") else ratio(bound, factor)
    return _solved(draft, operator, timed[0], bound)


def _rises(formula: Formula, senses: set[bool]) -> Iterator[tuple[Formula, bool]]:
    """The times at which it may take a truth value in `senses`, each with whether it does so only just after."""
    if not isinstance(formula, Call):
        return
    if _is_threshold(formula):
        for sense in sorted(senses):
            operator = formula.function if sense else OPPOSITE[formula.function]
            if operator not in ("<", "<="):
                yield formula.arguments[1], operator in (">", "!=")
        return
    if formula.function not in ("and", "or"):
        senses = {not sense for sense in senses} if formula.function == "not" else {False, True}
    for part in formula.arguments:
        yield from _rises(part, senses)


def _near(formula: Formula, time: Formula, operators: dict[str, str]) -> Formula:
    """Its value just before, exactly at or just after a time."""
    if not isinstance(formula, Call):
        return formula
    if not _is_threshold(formula):
        return call(formula.function, *(_near(part, time, operators) for part in formula.arguments))
    if formula.function in operators:
        return call(operators[formula.function], time, formula.arguments[1])
    return ONE if formula.function == "!=" else ZERO
