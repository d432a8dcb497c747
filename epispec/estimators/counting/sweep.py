"""A network's total rates, integrated up to each move, by one sweep through the moves in time order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from epispec.data.moves import Moves, Outbreak
from epispec.data.network import Network
from epispec.dynamics.routes import SPONTANEOUS
from epispec.estimators.problem import Problem
from epispec.jit import Floats, Frame, Int32s, Ints, kernel

_MOST_VISITS = 2e9  # of edges; only hubs that change state very often come near it


class _Sweep(Frame):
    nodes: int
    state: Ints  # by node
    moves: int
    node: Ints  # by move, as is the next
    target: Ints
    start: Ints  # the layer's edges
    neighbours: Int32s
    weights: Floats
    per_weight: Floats  # by node: the force that it sends along an edge of weight 1
    sending: int  # the states at the two ends
    receiving: int
    change: Floats


@kernel
def _sweep(job: _Sweep) -> None:
    """`change[0]` is the force along all edges at the start, and `change[1 + k]` what move k adds to it."""
    for node in range(job.nodes):
        if job.state[node] == job.receiving:
            for edge in range(job.start[node], job.start[node + 1]):
                if job.state[job.neighbours[edge]] == job.sending:
                    job.change[0] += job.per_weight[job.neighbours[edge]] * job.weights[edge]
    for move in range(job.moves):
        node = job.node[move]
        before, after = job.state[node], job.target[move]
        receives = (1.0 if after == job.receiving else 0.0) - (1.0 if before == job.receiving else 0.0)
        sends = (1.0 if after == job.sending else 0.0) - (1.0 if before == job.sending else 0.0)
        for edge in range(job.start[node], job.start[node + 1]):
            other = job.neighbours[edge]
            if job.state[other] == job.sending:
                job.change[1 + move] += receives * job.per_weight[other] * job.weights[edge]
            if job.state[other] == job.receiving:
                job.change[1 + move] += sends * job.per_weight[node] * job.weights[edge]
        job.state[node] = after


def _route_rates(network: Network, route: int, outbreak: Outbreak, order: np.ndarray) -> np.ndarray:
    """For a coefficient of 1, from the start and after each move."""
    routes, node_rates = network.routes, network.node_rates(route)
    node, target = outbreak.node[order], outbreak.target[order]
    source = routes.source[route]
    if routes.kind[route] == SPONTANEOUS:
        steps = node_rates[node] * ((target == source).astype(float) - (outbreak.source[order] == source))
        return np.append(node_rates @ (outbreak.initial == source), steps).cumsum()
    layer = network.layers[int(routes.transition[route])]
    job = _Sweep(
        nodes=len(network),
        moves=len(order),
        state=outbreak.initial.astype(np.int64),
        node=node.astype(np.int64),
        target=target.astype(np.int64),
        start=layer.start,
        neighbours=layer.neighbours,
        weights=np.ones(len(layer.neighbours)) if layer.weights is None else layer.weights,
        per_weight=np.divide(node_rates, layer.strength, out=np.zeros(len(node_rates)), where=layer.strength > 0),
        sending=routes.sender[route],
        receiving=source,
        change=np.zeros(len(order) + 1),
    )
    _sweep(job)
    return job.change.cumsum()


def integrated_rates(problem: Problem, theta: np.ndarray) -> Iterator[tuple[int, str, np.ndarray, np.ndarray]]:
    """For each outbreak and kind of move: the run, the kind's name, the moves' times, and the integral up to each."""
    assert isinstance(problem.data, Moves)
    network, model = problem.data.network, problem.model
    routes = replace(network.routes, model=model)
    coefficients = routes.coefficients(theta[None])[0]
    for run, outbreak in enumerate(problem.data.outbreaks):
        if any(np.diff(layer.start)[outbreak.node].sum() > _MOST_VISITS for layer in network.layers.values()):
            continue
        order = np.argsort(outbreak.time, kind="stable")
        times = outbreak.time[order]
        for source, target in dict.fromkeys(zip(routes.source.tolist(), routes.target.tolist(), strict=True)):
            own = np.flatnonzero((routes.source == source) & (routes.target == target))
            rates = np.sum([coefficients[r] * _route_rates(network, r, outbreak, order) for r in own.tolist()], axis=0)
            integral = (np.maximum(rates[:-1], 0) * np.diff(times, prepend=outbreak.start)).cumsum()
            moves = (outbreak.source[order] == source) & (outbreak.target[order] == target)
            name = " or ".join(dict.fromkeys(model.transitions[at] for at in routes.transition[own]))
            yield run, name, times[moves], integral[moves]
