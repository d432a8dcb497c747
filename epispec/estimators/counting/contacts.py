"""Shang's exposure on a network, in time about linear in the edges and the events.

Each node's history is a list of stays. An edge is worked from the end with fewer stays, searching the
other's, so a hub that changes state often does not pay for each change at every edge.
"""

from dataclasses import replace

import numpy as np

from epispec.data.moves import Moves, Outbreak
from epispec.data.network import Network
from epispec.dynamics.routes import SPONTANEOUS
from epispec.errors import InputError, quoted
from epispec.estimators.counting.exposure import Exposure
from epispec.estimators.problem import Problem
from epispec.jit import Floats, Frame, Int32s, Ints, inlined, kernel


class _Stays(Frame):
    """Node v has the stays from first[v] up to first[v + 1], in time order."""

    first: Ints
    begin: Floats
    finish: Floats
    state: Ints


class _Route(Frame):
    """One route of infection, along the edges of its layer."""

    stays: _Stays
    nodes: int
    start: Ints
    neighbours: Int32s
    weighted: bool
    weights: Floats
    per_weight: Floats  # by node: the force that it sends along an edge of weight 1
    sending: int  # the states at the two ends
    receiving: int
    open_before: Floats  # by stay: the node's time in `receiving` before it
    sent_before: Floats  # and in `sending`
    force: Floats
    senders: Ints


@inlined
def _stay_at(stays: _Stays, node: int, t: float, just_before: bool) -> int:
    first, last = stays.first[node], stays.first[node + 1] - 1
    while first < last:
        middle = (first + last + 1) // 2
        begun = stays.begin[middle] < t if just_before else stays.begin[middle] <= t
        first, last = (middle, last) if begun else (first, middle - 1)
    return first


@inlined
def _time_in(stays: _Stays, state: int, earlier: Floats, stay: int, t: float) -> float:
    """In `state` up to t, which lies within `stay`."""
    return earlier[stay] + (t - stays.begin[stay] if stays.state[stay] == state else 0.0)


@inlined
def _add_force(job: _Route, first: int, stop: int, end: int, force: float) -> None:
    """To the moves that begin stays `first` up to `stop`, as differences. The count tells a true zero from rounding."""
    if first < stop:
        job.force[first] += force
        job.senders[first] += 1
        if stop < end:
            job.force[stop] -= force
            job.senders[stop] -= 1


@inlined
def _overlap(job: _Route, receiver: int, sender: int, force: float) -> float:
    """The time for which the edge could transmit."""
    stays, overlap, end = job.stays, 0.0, job.stays.first[receiver + 1]
    if stays.first[sender + 1] - stays.first[sender] <= end - stays.first[receiver]:
        for stay in range(stays.first[sender], stays.first[sender + 1]):
            if stays.state[stay] == job.sending:
                begin, finish = stays.begin[stay], stays.finish[stay]
                first, last = _stay_at(stays, receiver, begin, False), _stay_at(stays, receiver, finish, False)
                overlap += _time_in(stays, job.receiving, job.open_before, last, finish)
                overlap -= _time_in(stays, job.receiving, job.open_before, first, begin)
                _add_force(job, first + 1, last + 1, end, force)
        return overlap
    for stay in range(stays.first[receiver], end):
        if stays.state[stay] == job.receiving:
            begin, finish = stays.begin[stay], stays.finish[stay]
            first, last = _stay_at(stays, sender, begin, False), _stay_at(stays, sender, finish, True)
            overlap += _time_in(stays, job.sending, job.sent_before, last, finish)
            overlap -= _time_in(stays, job.sending, job.sent_before, first, begin)
            if stays.state[last] == job.sending and stay + 1 < end:
                _add_force(job, stay + 1, stay + 2, end, force)
    return overlap


@kernel
def _accumulate(job: _Route) -> float:
    """Returns the route's exposure, and leaves in `force` what acted on each node just before each of its stays."""
    stays, total = job.stays, 0.0
    for node in range(job.nodes):
        job.open_before[stays.first[node]] = job.sent_before[stays.first[node]] = 0.0
        for stay in range(stays.first[node], stays.first[node + 1] - 1):
            job.open_before[stay + 1] = _time_in(stays, job.receiving, job.open_before, stay, stays.finish[stay])
            job.sent_before[stay + 1] = _time_in(stays, job.sending, job.sent_before, stay, stays.finish[stay])
    for node in range(job.nodes):
        for edge in range(job.start[node], job.start[node + 1]):
            sender = job.neighbours[edge]
            force = job.per_weight[sender] * (job.weights[edge] if job.weighted else 1.0)
            if force > 0:
                total += force * _overlap(job, node, sender, force)
        force, senders = 0.0, 0
        for stay in range(stays.first[node], stays.first[node + 1]):
            senders += job.senders[stay]
            force = force + job.force[stay] if senders else 0.0
            job.force[stay] = force
    return total


def _stays(outbreak: Outbreak) -> tuple[_Stays, np.ndarray]:
    """And for each move, the stay that it begins."""
    nodes = len(outbreak.initial)
    first = np.append(0, np.cumsum(np.bincount(outbreak.node, minlength=nodes) + 1))
    begun = np.arange(len(outbreak.node)) + outbreak.node + 1
    begin, finish = np.full(first[-1], float(outbreak.start)), np.full(first[-1], float(outbreak.until))
    state = np.empty(first[-1], np.int64)
    state[first[:-1]], state[begun], begin[begun], finish[begun - 1] = (
        outbreak.initial,
        outbreak.target,
        outbreak.time,
        outbreak.time,
    )
    return _Stays(first=first, begin=begin, finish=finish, state=state), begun


def _route(network: Network, route: int, stays: _Stays, begun: np.ndarray) -> tuple[float, np.ndarray]:
    """The exposure, and the route's known part at each move."""
    routes, node_rates = network.routes, network.node_rates(route)
    if routes.kind[route] == SPONTANEOUS:
        stay_rates = np.repeat(node_rates, np.diff(stays.first))
        at_risk = (stays.finish - stays.begin) * (stays.state == routes.source[route])
        return float(stay_rates @ at_risk), stay_rates[begun]
    layer, count = network.layers[int(routes.transition[route])], len(stays.state)
    job = _Route(
        stays=stays,
        nodes=len(network),
        start=layer.start,
        neighbours=layer.neighbours,
        weighted=layer.weights is not None,
        weights=np.empty(0) if layer.weights is None else layer.weights,
        per_weight=np.divide(node_rates, layer.strength, out=np.zeros(len(node_rates)), where=layer.strength > 0),
        sending=routes.sender[route],
        receiving=routes.source[route],
        senders=np.zeros(count, np.int64),
        open_before=np.zeros(count),
        sent_before=np.zeros(count),
        force=np.zeros(count),
    )
    return _accumulate(job), job.force[begun]


def network_exposure(problem: Problem) -> Exposure:
    assert isinstance(problem.data, Moves)
    network, model = problem.data.network, problem.model
    routes = replace(network.routes, model=model)
    is_open = routes.coefficients(model.inner_theta(problem.free)[None])[0] > 0
    totals, all_parts = np.zeros(len(routes.kind)), []
    for outbreak in problem.data.outbreaks:
        stays, begun = _stays(outbreak)
        parts = np.zeros((len(begun), len(totals)))
        for route in np.flatnonzero(is_open).tolist():
            exposure, known = _route(network, route, stays, begun)
            totals[route] += exposure
            parts[:, route] = (
                known * (outbreak.source == routes.source[route]) * (outbreak.target == routes.target[route])
            )
        for move in np.flatnonzero(~parts.any(axis=1))[:1]:
            who, left = quoted(network.ids.names[outbreak.node[move]]), model.compartments[outbreak.source[move]]
            message = f"the node {who} leaves {left} at t = {outbreak.time[move]:g}, when nothing could move it"
            hint = "It has no neighbour who was infectious strictly before, or a multiplier of zero. "
            hint += "Check the edges and the times, "
            hint += f"or add a background rate, such as 'background * {left}'."
            raise InputError("E411", message, hint, outbreak.place(move))
        all_parts.append(parts)
    return Exposure.of(routes.coefficients, totals, np.vstack(all_parts))
