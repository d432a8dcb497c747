"""Exact simulation on a graph. Each node has one clock, for its next move or contact; a heap keeps them in order.

A contact picks a neighbour, and does nothing if that one is not susceptible. So no event touches a node's
whole neighbourhood. A node falls silent once none of its neighbours can ever be susceptible again.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from epispec.data.network import Network
from epispec.dynamics.routes import SPONTANEOUS, move_ends, usual_state
from epispec.errors import ComputationError
from epispec.jit.compiling import Compiled, inlined, routine
from epispec.jit.frames import Frame, lanes
from epispec.model import Model
from epispec.numerics import heaps
from epispec.numerics.streams import WORDS, exponential, uniform
from epispec.simulators import batches
from epispec.simulators.batches import DONE, POLL_MASK
from epispec.simulators.engine import Setting

_PATIENCE = 8  # contacts in vain, beyond its number of neighbours, before a node looks around


def prepare(setting: Setting, runs: int) -> tuple[Any, Frame]:
    model, network = setting.model, setting.network
    assert network is not None
    routes, size = replace(network.routes, model=model), len(network)
    coefficients = routes.coefficients(model.theta[None])[0]
    for route in np.flatnonzero(~((coefficients >= 0) & (coefficients < np.inf)))[:1]:
        message = f"the rate of '{model.transitions[routes.transition[route]]}' is negative or not a number"
        raise ComputationError("E301", message, "Check the parameters' values.")
    order = np.argsort(routes.sender, kind="stable")
    return _simulate, Frame(
        x=lanes(setting.n, 1),
        stream=lanes(WORDS, 1, np.uint64),
        nodes=size,
        usual=usual_state(model),
        at_random=network.states is None,
        given=np.empty(0, np.int32) if network.states is None else network.states.astype(np.int32),
        state=np.zeros(size, np.int32),
        misses=np.zeros(size, np.int32),
        heap=heaps.heap_for(size),
        routes=len(order),
        # Shifted by one, so that the state of those who have left has its empty range too.
        routes_from=np.append(0, np.searchsorted(routes.sender[order], np.arange(len(model.compartments) + 1))),
        transition=routes.transition[order],
        source=routes.source[order],
        target=routes.target[order],
        pace=np.column_stack([np.zeros((size, 0)), *(coefficients[route] * network.pace(route) for route in order)]),
        can_reach=_can_reach(network, coefficients > 0),
        **_layers(network, order),
    )


def logged_moves(model: Model) -> np.ndarray:
    """`from` and `to` for each number in a log: the transitions, and then the placing of people at the start."""
    return np.array([*move_ends(model), *((usual_state(model), state) for state in range(len(model.compartments)))])


def _can_reach(network: Network, is_open: np.ndarray) -> np.ndarray:
    """[state + 1, compartment]: whether someone in that state may yet be in the compartment."""
    routes, count = network.routes, len(network.routes.model.compartments)
    reach = np.eye(count + 1, count, -1, dtype=np.int64)
    for _ in range(count):
        np.maximum.at(reach, routes.source[is_open] + 1, reach[routes.target[is_open] + 1])
    return reach


def _layers(network: Network, order: np.ndarray) -> dict[str, Any]:
    """All layers end to end. A route's `layer` is where its rows begin in `start`, or -1 if it is spontaneous."""
    routes, distinct = network.routes, list({id(layer): layer for layer in network.layers.values()}.values())
    offsets = np.cumsum([0, *(len(layer.neighbours) for layer in distinct)])
    begins = {id(layer): number * len(layer.start) for number, layer in enumerate(distinct)}
    # Running shares within each node's row, so that no node's weights are lost beside another's.
    shares = [(l.weights / np.repeat(l.strength, np.diff(l.start))).cumsum() for l in distinct if l.weights is not None]
    return {
        "layer": np.array(
            [-1 if routes.kind[r] == SPONTANEOUS else begins[id(network.layers[routes.transition[r]])] for r in order],
            np.int64,
        ),
        "start": np.concatenate(
            [np.empty(0, np.int64), *(l.start + at for l, at in zip(distinct, offsets, strict=False))]
        ),
        "neighbours": np.concatenate([np.empty(0, np.int32), *(layer.neighbours for layer in distinct)]),
        "weighted": bool(shares),
        "shares": np.concatenate([np.empty(0), *shares]),
    }


@inlined
def _pace(room: Compiled, node: int, route: int) -> float:
    is_silent = room.misses[node] < 0 and room.layer[route] >= 0
    return 0.0 if is_silent else room.pace[node * room.routes + route]


@inlined
def _total_pace(room: Compiled, node: int) -> float:
    total = 0.0
    for route in range(room.routes_from[room.state[node] + 1], room.routes_from[room.state[node] + 2]):
        total += _pace(room, node, route)
    return total


@routine
def _wind(room: Compiled, node: int, t: float) -> None:
    total = _total_pace(room, node)
    heaps.set_time(room.heap, node, t + exponential(room.stream) / total if total > 0 else math.inf)


@inlined
def _chosen_route(room: Compiled, node: int) -> int:
    left, chosen = uniform(room.stream) * _total_pace(room, node), 0
    for route in range(room.routes_from[room.state[node] + 1], room.routes_from[room.state[node] + 2]):
        if left >= 0 and _pace(room, node, route) > 0:
            left, chosen = left - _pace(room, node, route), route
    return chosen


@inlined
def _chosen_neighbour(room: Compiled, node: int, layer: int) -> int:
    first, stop, share = room.start[layer + node], room.start[layer + node + 1], uniform(room.stream)
    if not room.weighted:
        return room.neighbours[min(first + int(share * (stop - first)), stop - 1)]
    last, wanted = stop - 1, room.shares[stop - 1] - share
    while first < last:
        middle = (first + last) // 2
        first, last = (first, middle) if room.shares[middle] > wanted else (middle + 1, last)
    return room.neighbours[first]


@routine
def _note_miss(batch: Compiled, room: Compiled, node: int) -> None:
    """The look around costs no more than the contacts in vain that led to it."""
    room.misses[node] += 1
    routes, degree = range(room.routes_from[room.state[node] + 1], room.routes_from[room.state[node] + 2]), 0
    for route in routes:
        layer = room.layer[route]
        degree += room.start[layer + node + 1] - room.start[layer + node] if layer >= 0 else 0
    if room.misses[node] < degree + _PATIENCE:
        return
    room.misses[node] = 0
    for route in routes:
        layer = room.layer[route]
        for edge in range(room.start[layer + node], room.start[layer + node + 1]) if layer >= 0 else range(0):
            if room.can_reach[(room.state[room.neighbours[edge]] + 1) * batch.compartments + room.source[route]]:
                return
    room.misses[node] = -1


@routine
def _place_people(batch: Compiled, room: Compiled, run: int) -> int:
    """Those placed at random enter the log at the start, with the number of transitions added to their state."""
    for node in range(room.nodes):
        room.state[node], room.misses[node] = room.usual if room.at_random else room.given[node], 0
    for state in range(batch.compartments if room.at_random else 0):
        left = 0 if state == room.usual else int(room.x[state])
        while left:
            node = min(int(uniform(room.stream) * room.nodes), room.nodes - 1)
            if room.state[node] == room.usual:
                room.state[node], left = state, left - 1
                if batches.log_event(batch, run, batch.jumps.count + state, batch.start, node) != DONE:
                    return batches.LOG_FULL
    return DONE


@routine
def _run(batch: Compiled, room: Compiled, run: int) -> int:
    status, row, steps = _place_people(batch, room, run), batch.first, 0
    heaps.clear(room.heap, room.nodes)
    for node in range(room.nodes):
        _wind(room, node, batch.start)
    while status == DONE:
        t, node = heaps.earliest(room.heap)
        row = batches.record_before(batch, room, run, 0, row, t)
        if t >= batch.end:
            break
        route = _chosen_route(room, node)
        mover = node if room.layer[route] < 0 else _chosen_neighbour(room, node, room.layer[route])
        if room.state[mover] == room.source[route]:
            room.state[mover], room.misses[mover] = room.target[route], 0
            batches.jump(batch, room.x, room.transition[route], 1.0)
            status = batches.log_event(batch, run, room.transition[route], t, mover)
            if mover != node:
                _wind(room, mover, t)
        else:
            _note_miss(batch, room, node)
        _wind(room, node, t)
        steps += 1
        if steps & POLL_MASK == 0 and status == DONE:
            status = batches.poll(batch, room, 0, t, run, 0)
    return status


_simulate = batches.one_by_one(_run)
