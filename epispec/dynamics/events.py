"""Scheduled events in the moment equations: the mean is mapped, and the covariance follows its derivative."""

import math

from epispec.jit.compiling import Compiled, routine
from epispec.jit.frames import call
from epispec.jit.packs import lanes_where, larger, where

SETS, REMOVES = -2, -1  # in place of the compartment that an action moves people to


@routine
def _map_rows(flow: Compiled, event: int, due: Compiled, columns: int) -> None:
    events, count, matrix = flow.events, flow.count, flow.y[flow.n :]
    amounts, tangents = events.amounts, events.tangents
    call(events.function, (flow.time, flow.x, flow.p, flow.work, amounts, count, matrix, flow.work_tangents, tangents))
    for action in range(events.start[event], events.start[event + 1]):
        cell, target = events.cell[action], events.target[action]
        for k in range(columns):
            own, tangent = matrix[cell * count + k], tangents[action * count + k]
            moved = where(due, own - tangent if target == SETS else amounts[action] * own + flow.x[cell] * tangent, 0.0)
            matrix[cell * count + k] = own - moved
            if target >= 0:
                matrix[target * count + k] += moved


@routine
def _apply(flow: Compiled, event: int, due: Compiled) -> Compiled:
    """Returns the lanes in which an amount is out of range."""
    events, count, y, matrix = flow.events, flow.count, flow.y, flow.y[flow.n :]
    for i in range(flow.n):
        flow.x[i] = larger(0.0, y[i])
    _map_rows(flow, event, due, count)
    for i in range(flow.spread):
        for j in range(i):
            matrix[i * count + j], matrix[j * count + i] = matrix[j * count + i], matrix[i * count + j]
    _map_rows(flow, event, due, flow.spread)
    wrong = due & ~due
    for action in range(events.start[event], events.start[event + 1]):
        cell, target, amount = events.cell[action], events.target[action], events.amounts[action]
        wrong |= due & ~((amount >= 0.0) & (amount <= (math.inf if target == SETS else 1.0)))
        if target == SETS:
            y[cell] = where(due, amount + 0.0 * y[cell], y[cell])
            continue
        moved = where(due, amount * flow.x[cell], 0.0)
        binomial_variance = where(due, moved * (1.0 - amount), 0.0)
        y[cell] -= moved
        if flow.spread:
            matrix[cell * count + cell] += binomial_variance
        if target >= 0:
            y[target] += moved
        if target >= 0 and flow.spread:
            matrix[target * count + target] += binomial_variance
            matrix[cell * count + target] -= binomial_variance
            matrix[target * count + cell] -= binomial_variance
    return wrong


@routine
def apply_events(flow: Compiled, t: float) -> None:
    """Lanes may differ in when an event is due, since its time can be a parameter."""
    flow.time[0] = t
    for event in range(flow.events.count):
        due = flow.p[flow.events.time_at[event]] == t
        if lanes_where(due):
            wrong = _apply(flow, event, due) & (flow.y[0] == flow.y[0])
            if lanes_where(wrong):
                flow.failed_at = t
                for i in range(flow.n):
                    flow.last[i] = where(wrong, flow.x[i], flow.last[i])
                for i in range(flow.size):
                    flow.y[i] = where(wrong, math.nan, flow.y[i])
