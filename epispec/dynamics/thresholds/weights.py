"""Which side of each threshold a path takes, and the weights that hold it on those where it slides."""

import math

from epispec.dynamics.thresholds.system import (
    ROUNDING,
    Switching,
    attraction,
    gap_slopes,
    measure_gaps,
    measure_own_speeds,
    measure_scales,
    measure_speeds,
    set_weight,
    try_both_sides,
    weight,
)
from epispec.jit import Floats, inlined, routine

_MOST_SWEEPS = 200
_CONVERGED, _NEARLY_CONVERGED = 1e-12, 1e-7
RELEASE = 1e-9  # of the attraction: a path that is pulled away faster is let go
LAYER_REACH = 15.0  # of a layer's size; past it, the weight is 0 or 1


@inlined
def tolerance(system: Switching, k: int, instant: float, speed: float) -> float:
    """A gap this small is none."""
    return ROUNDING * system.scale[k] + instant * abs(speed)


@inlined
def pull(system: Switching, k: int) -> float:
    """Negative if one side's own rates lead away from the threshold."""
    return min(system.speed_off[k], -system.speed_on[k])


@inlined
def _holding_weight(system: Switching, k: int) -> float:
    """One Newton step from the present weight, whose speeds were measured last."""
    if attraction(system, k) > 0:
        return min(max(weight(system, k) + system.speed[k] / attraction(system, k), 0.0), 1.0)
    return weight(system, k)


@routine
def hold(system: Switching, t: float, y: Floats) -> bool:
    """Sets the weights of the held thresholds, each in turn, so that their gaps stand still. False if none do."""
    change = 0.0
    for _ in range(_MOST_SWEEPS):
        for k in range(system.count):
            if system.is_held[k]:
                try_both_sides(system, t, y, k)
                measure_speeds(system, t, y)
                set_weight(system, k, _holding_weight(system, k))
        measure_speeds(system, t, y)
        change = 0.0
        for k in range(system.count):
            if system.is_held[k]:
                change = max(change, abs(_holding_weight(system, k) - weight(system, k)))
        if change <= _CONVERGED:
            break
    return change <= _NEARLY_CONVERGED


@routine
def weigh_layers(system: Switching, t: float, y: Floats) -> None:
    is_measured = False
    for k in range(system.count):
        if system.layer[k] > 0:
            if not is_measured:
                measure_own_speeds(system, t, y)
                measure_speeds(system, t, y)
                measure_gaps(system, t, y)
            is_measured, ahead = True, system.gap[k] + system.lead[k] * system.speed[k]
            set_weight(system, k, 0.5 + 0.5 * math.tanh(ahead / system.layer[k]))


@routine
def close_gaps(system: Switching, t: float) -> None:
    """Puts y back on the held thresholds, by a little more or less of what they switch. So totals are kept."""
    for k in range(system.count):
        if system.is_held[k] and attraction(system, k) > 0:
            measure_gaps(system, t, system.y)
            for i in range(system.n):
                system.y[i] += system.push[k * system.n + i] / system.push_speed[k] * system.gap[k]


@routine
def _slope_along(system: Switching, t: float, k: int, power: int) -> float:
    for i in range(system.n):
        system.direction[i] = system.irregular[i] ** power
    return gap_slopes(system, t, system.y, 1, system.direction)[k]


@routine
def _join_twin(system: Switching, t: float, k: int) -> None:
    """Two comparisons can be one surface, as S > 0 and S / N > 0 are. Their transitions then share what flows in."""
    first, second = _slope_along(system, t, k, 1), _slope_along(system, t, k, -3)
    for other in range(k):
        if system.is_near[other] and system.leader[other] == other:
            ratio = _slope_along(system, t, other, 1) / first
            is_parallel = abs(_slope_along(system, t, other, -3) - ratio * second) < 1e-9 * abs(ratio * second)
            keeps_pace = abs(system.own_speed[other] - ratio * system.own_speed[k]) <= 1e-6 * abs(
                system.own_speed[other]
            )
            # At rest, X > 1 and X < 1 are both false.
            if is_parallel and keeps_pace and (ratio > 0 or system.speed[k] != 0 or system.gap[k] != 0):
                system.leader[k], system.is_reversed[k] = other, ratio < 0
                system.is_near[k] = system.is_held[k] = 0
                set_weight(system, other, weight(system, other))
                return


@routine
def _find_near(system: Switching, t: float, instant: float) -> None:
    """A threshold that is not near takes the side that its gap says."""
    y, size = system.y, 1.0
    measure_scales(system, t, y)
    measure_gaps(system, t, y)
    for i in range(system.n):
        size += abs(y[i])
    for k in range(system.count):
        was_joined = system.leader[k] != k and (system.is_near[system.leader[k]] or system.layer[system.leader[k]] > 0)
        if was_joined:
            continue
        system.leader[k], system.is_reversed[k], gap = k, 0, system.gap[k]
        if not abs(gap) < LAYER_REACH * system.layer[k]:
            system.layer[k] = 0.0
        system.is_near[k] = system.is_held[k]
        if not system.is_held[k] and system.layer[k] == 0 and abs(gap) <= 1e-6 * (size + system.scale[k]):
            try_both_sides(system, t, y, k)
            fastest = max(abs(system.speed_on[k]), abs(system.speed_off[k]))
            system.is_near[k] = abs(gap) <= 4 * tolerance(system, k, instant, fastest)
        if not system.is_near[k]:
            set_weight(system, k, 1.0 if gap > 0 else 0.0)
    weigh_layers(system, t, y)
    measure_speeds(system, t, y)
    for k in range(system.count):
        if system.is_near[k]:
            _join_twin(system, t, k)


@routine
def _choose_side(system: Switching, t: float, k: int) -> None:
    try_both_sides(system, t, system.y, k)
    on, off = system.speed_on[k], system.speed_off[k]
    system.is_held[k] = attraction(system, k) > 0 and pull(system, k) >= -0.5 * RELEASE * attraction(system, k)
    if system.is_held[k]:
        measure_speeds(system, t, system.y)
        set_weight(system, k, _holding_weight(system, k))
    elif on == 0 and off == 0:
        set_weight(system, k, 1.0 if system.gap[k] > 0 else 0.0)
    else:  # where both sides lead away, it stays on its own
        set_weight(system, k, 1.0 if off > 0 or (on >= 0 and weight(system, k) > 0.5) else 0.0)
        if attraction(system, k) > 0:
            set_weight(system, k, 1.0 if on > 0 else 0.0)


@routine
def choose_sides(system: Switching, t: float, instant: float) -> None:
    """For every threshold, at y."""
    _find_near(system, t, instant)
    for _ in range(_MOST_SWEEPS):
        change = 0.0
        for k in range(system.count):
            if system.is_near[k]:
                before = weight(system, k)
                _choose_side(system, t, k)
                change = max(change, abs(weight(system, k) - before))
        if change <= _CONVERGED:
            break
    system.held_count, system.held_since = 0, t
    for k in range(system.count):
        system.held_count += system.is_held[k]
