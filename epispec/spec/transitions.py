"""Reads a transition: its jump and its rate in counts."""

from epispec.errors import Fault, InputError
from epispec.spec import limits
from epispec.spec.document import Node
from epispec.spec.formula import Call, Name, Number
from epispec.spec.ordering import Roots
from epispec.spec.scope import Scope
from epispec.spec.types import Entry, Transition


def read_transition(scope: Scope, entry: Entry, node: Node) -> Transition | None:
    """None if it has faults; those of the jump and of the rate are both recorded."""
    jump = rate = None
    with scope.collecting():
        jump = _read_jump(scope, entry, node)
    with scope.collecting():
        rate_node = _rate_node(entry, node)
        rate = scope.formula(rate_node, entry.indices)
    if jump is None or rate is None:
        return None
    source, changes = jump
    if source and node.get("per_capita"):
        rate = Call("*", (rate, source))
    return Transition(
        **vars(entry),
        changes=changes,
        source=source,
        rate=rate,
        rate_place=rate_node.place(),
        any_stage=node.plain().get("any_stage") is True,
    )


def _rate_node(entry: Entry, node: Node) -> Node:
    rate, per_capita = node.get("rate"), node.get("per_capita")
    chosen = rate or per_capita
    if chosen is None or (rate and per_capita):
        hint = "'rate' is in events per unit time; 'per_capita' is multiplied by the count of 'from'."
        raise InputError("E130", f"'{entry.name}' needs exactly one of 'rate' and 'per_capita'", hint, entry.place)
    if per_capita and not node.get("from"):
        raise InputError("E130", "'per_capita' needs 'from'", "Add 'from', or use 'rate'.", per_capita.place())
    return chosen


def _read_jump(scope: Scope, entry: Entry, node: Node) -> tuple[Name | None, tuple[tuple[Name, int], ...]]:
    source, target, change = node.get("from"), node.get("to"), node.get("change")
    if bool(source or target) == bool(change):
        message = f"'{entry.name}' needs either 'from' and/or 'to', or 'change'"
        raise InputError("E131", message, "For example: {from: I, to: R, per_capita: gamma}.", entry.place)
    if change:
        steps = [(key, _step(change[name])) for name, key in change.keys.items()]
    else:
        steps = [(end, step) for end, step in ((source, -1), (target, 1)) if end]
    changes = tuple((scope.compartment(end, entry.indices), step) for end, step in steps if step)
    if not changes or (source and target and changes[0][0] == changes[1][0]):
        raise InputError("E131", f"'{entry.name}' changes nothing", "Correct its ends, or remove it.", entry.place)
    return changes[0][0] if source else None, changes


def _step(node: Node) -> int:
    step = int(node.number or 0)
    if abs(step) > limits.JUMP:
        raise InputError("E131", f"a jump is limited to {limits.JUMP:,}", "Use an event for this.", node.place())
    return step


def ignores_its_source(transition: Transition, roots: Roots) -> bool:
    """Whether the rate plainly cannot vanish with `from`. The compiler tries subtler cases by number."""
    source = transition.source
    return bool(source and source.name not in roots.of(transition.rate) and transition.rate != Number(0.0))


def not_zero_when_empty(transition: Transition, source: str) -> Fault:
    message = f"the rate of '{transition.name}' is not zero when {source} is empty"
    hint = f"'rate' counts all events per unit time. Use 'per_capita' for a rate that is multiplied by {source}."
    return Fault("E132", message, hint, transition.rate_place)
