"""Reads how a column of data arises from the state."""

from epispec.distributions.observations import DISTRIBUTIONS
from epispec.errors import InputError, listed
from epispec.spec.document import Node
from epispec.spec.scope import Scope
from epispec.spec.types import Entry, Observation


def read_observation(scope: Scope, entry: Entry, node: Node) -> Observation:
    distribution = DISTRIBUTIONS[node["distribution"].text]
    wanted = distribution.arguments
    if {key for key in node.keys if node.get(key)} - {"distribution", "period", "description"} != set(wanted):
        message = f"the {distribution.name} distribution takes {listed(wanted)}, and nothing else"
        raise InputError("E160", message, "Add or remove keys to match.", entry.place)
    with scope.observing() as tallies:
        arguments = tuple(scope.formula(node[key], entry.indices) for key in wanted)
    period: float | str | None = None
    if given := node.get("period"):
        period = given.text if given.text == "since_previous" else scope.number(given)
        if not any(tally.resets for tally in tallies) or (isinstance(period, float) and period <= 0):
            hint = "It goes with incidence(...), and is a positive number or since_previous."
            raise InputError("E160", "this 'period' makes no sense", hint, given.place())
    return Observation(
        **vars(entry), distribution=distribution, arguments=arguments, period=period, tallies=tuple(tallies)
    )
