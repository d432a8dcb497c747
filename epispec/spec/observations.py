"""Reads how a column of data arises from the state."""

from epispec.errors import InputError, listed
from epispec.spec.document import Node
from epispec.spec.formula import Call, Formula, Number
from epispec.spec.scope import Scope
from epispec.spec.types import Entry, Observation

ARGUMENTS = {
    "poisson": ("mean",),
    "negative_binomial": ("mean", "size"),
    "binomial": ("size", "probability"),
    "normal": ("mean", "sd"),
    "exact": ("value",),
}


def read_observation(scope: Scope, entry: Entry, node: Node) -> Observation:
    distribution = node["distribution"].text
    wanted = ARGUMENTS[distribution]
    if {key for key in node.keys if node.get(key)} - {"distribution", "period", "description"} != set(wanted):
        message = f"the {distribution} distribution takes {listed(wanted)}, and nothing else"
        raise InputError("E160", message, "Add or remove keys to match.", entry.place)
    with scope.observing() as tallies:
        first, second = [*(scope.formula(node[key], entry.indices) for key in wanted), Number(0.0)][:2]
    period: float | str | None = None
    if given := node.get("period"):
        period = given.text if given.text == "since_previous" else scope.number(given)
        if not any(tally.resets for tally in tallies) or (isinstance(period, float) and period <= 0):
            hint = "It goes with incidence(...), and is a positive number or since_previous."
            raise InputError("E160", "this 'period' makes no sense", hint, given.place())
    mean, variance = _moments(distribution, first, second)
    return Observation(
        **vars(entry),
        distribution=distribution,
        arguments=(first, second),
        mean=mean,
        variance=variance,
        period=period,
        tallies=tuple(tallies),
    )


def _moments(distribution: str, first: Formula, second: Formula) -> tuple[Formula, Formula]:
    if distribution == "binomial":
        return Call("*", (first, second)), Call("*", (first, second, Call("+", (Number(1.0), Call("neg", (second,))))))
    if distribution == "negative_binomial":
        return first, Call("+", (first, Call("*", (first, first, Call("inv", (second,))))))
    return first, {"poisson": first, "normal": Call("*", (second, second)), "exact": second}[distribution]
