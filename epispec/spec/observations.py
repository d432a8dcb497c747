"""Reads how a column of data arises from the state."""

from epispec.distributions.observations import DISTRIBUTIONS, Distribution
from epispec.errors import InputError, listed
from epispec.spec.calendar import weekday_factor
from epispec.spec.delays import read_delay
from epispec.spec.document import Node
from epispec.spec.formula import Call, Formula
from epispec.spec.scope import Scope
from epispec.spec.types import Entry, Observation, Range

_SHARED_KEYS = {"distribution", "period", "description", "delay", "weekday", "outliers"}


def read_observation(scope: Scope, entry: Entry, node: Node) -> Observation:
    distribution = DISTRIBUTIONS[node["distribution"].text]
    wanted = distribution.arguments
    if {key for key in node.keys if node.get(key)} - _SHARED_KEYS != set(wanted):
        message = f"the {distribution.name} distribution takes {listed(wanted)}, and nothing else"
        raise InputError("E160", message, "Add or remove keys to match.", entry.place)
    with scope.observing() as tallies:
        arguments = {key: scope.formula(node[key], entry.indices) for key in wanted}
    period: float | str | None = None
    if given := node.get("period"):
        period = given.text if given.text == "since_previous" else scope.number(given)
        if not any(tally.resets for tally in tallies) or (isinstance(period, float) and period <= 0):
            hint = "It goes with incidence(...), and is a positive number or since_previous."
            raise InputError("E160", "this 'period' makes no sense", hint, given.place())
    if node.get("delay") and not tallies:
        hint = "It goes with incidence(...) or cumulative(...). To delay a count, add a compartment."
        raise InputError("E161", f"'{entry.name}' counts no events to delay", hint, node.keys["delay"].place())
    weekday = {True: "always", "if_daily": "if_daily"}.get(node.plain().get("weekday"))
    if weekday:
        _check_is_random(distribution, node, "weekday")
        factor = weekday_factor(scope, entry.name, node["weekday"].place(), weekday == "if_daily")
        arguments[distribution.level] = Call("*", (factor, arguments[distribution.level]))
    return Observation(
        **vars(entry),
        distribution=distribution,
        arguments=tuple(arguments.values()),
        period=period,
        tallies=tuple(tallies),
        delay=read_delay(scope, entry, node["delay"]) if node.get("delay") else None,
        weekday=weekday,
        outliers=_read_outliers(scope, entry, node, distribution),
    )


def _check_is_random(distribution: Distribution, node: Node, key: str) -> None:
    if not distribution.is_random:
        hint = "Give it a distribution with noise, such as negative_binomial."
        raise InputError("E160", f"an {distribution.name} observation has no '{key}'", hint, node.keys[key].place())


def _read_outliers(scope: Scope, entry: Entry, node: Node, distribution: Distribution) -> Formula | None:
    if (given := node.get("outliers")) is None:
        return None
    _check_is_random(distribution, node, "outliers")
    share = scope.formula(given, entry.indices)
    scope.ranges.append(Range(f"'outliers' of '{entry.name}'", "share", share, entry.indices, given.place()))
    return share
