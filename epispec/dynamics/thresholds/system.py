"""The state of one path among thresholds, and what can be measured of them at any point."""

from epispec.dynamics.moments import load_state
from epispec.dynamics.stepper import Integration
from epispec.jit import Floats, Ints, call, inlined, routine

_TIME_STEP = 1e-6  # of the span
ROUNDING = 1e-13


class Switching(Integration):
    """One lane wide. Threshold k holds where its gap is positive, and the rates read its weight from p."""

    count: int  # of thresholds
    weights_at: int
    gaps_use_time: bool
    start: float = 0.0  # of the span
    latest: float = 0.0  # the last time in it at which rates may be evaluated

    # By threshold.
    gap: Floats
    speed: Floats  # of the gap
    own_speed: Floats  # the part of that which time alone gives
    scale: Floats  # of the terms that make up the gap
    is_near: Ints
    is_held: Ints
    leader: Ints  # itself, or an earlier one on the same surface, whose weight it shares
    is_reversed: Ints  # against its leader
    speed_on: Floats  # with weight 1
    speed_off: Floats
    push: Floats  # [threshold, cell]: what weight 1 adds to the drift
    push_speed: Floats  # what that takes from the gap's speed; as it last was, while it is not positive
    furthest: Floats  # its largest gap of late
    layer: Floats  # if not zero, the weight rises smoothly over a gap of this size
    lead: Floats  # there, it goes by the gap that is this long ahead, which damps the swings
    memory: Floats  # `layer`, `lead`, `owed` and `owed_until` lie in it: they outlast a span
    held_count: int = 0
    held_since: float = 0.0

    flow: Floats  # by cell, as are the next three
    direction: Floats
    irregular: Floats  # so that terms do not cancel by chance
    displaced: Floats
    outputs: Floats  # rates and gaps, at counts that may be negative

    # Used with a covariance.
    identity: Floats
    normal: Floats  # [threshold, cell]: the gap's gradient
    projected: Floats  # like y, as is the next
    noise: Floats
    owed: Floats  # by threshold: the stretch that is still to come from its last crossing, as a time per unit of gap
    owed_until: Floats
    has_lingered: bool = False  # runs would wander about a threshold, which no Gaussian describes


@inlined
def weight(system: Switching, k: int) -> float:
    return system.p[system.weights_at + k]


@routine
def set_weight(system: Switching, k: int, value: float) -> None:
    for other in range(k, system.count):
        if system.leader[other] == k:
            system.p[system.weights_at + other] = 1.0 - value if system.is_reversed[other] else value


@routine
def measure_gaps(system: Switching, t: float, y: Floats) -> None:
    system.time[0] = t
    call(system.rates_function, (system.time, y, system.p, system.work, system.outputs))
    for k in range(system.count):
        system.gap[k] = system.outputs[system.jumps.count + k]


@routine
def measure_own_speeds(system: Switching, t: float, y: Floats) -> None:
    if system.gaps_use_time:
        step = max(_TIME_STEP * (system.latest - system.start), 1e3 * ROUNDING * abs(t))
        before, after = max(t - step, system.start), min(t + step, system.latest)
        measure_gaps(system, before, y)
        for k in range(system.count):
            system.own_speed[k] = system.gap[k]
        measure_gaps(system, after, y)
        for k in range(system.count):
            system.own_speed[k] = (system.gap[k] - system.own_speed[k]) / (after - before) if after > before else 0.0


@routine
def gap_slopes(system: Switching, t: float, y: Floats, count: int, directions: Floats) -> Floats:
    """[threshold, direction], until the next call."""
    system.time[0] = t
    tangents = system.rate_tangents
    arguments = (
        system.time,
        y,
        system.p,
        system.work,
        system.outputs,
        count,
        directions,
        system.work_tangents,
        tangents,
    )
    call(system.tangents_function, arguments)
    return tangents[system.jumps.count * count :]


@routine
def measure_speeds(system: Switching, t: float, y: Floats) -> None:
    """Also `flow` and the rates, at the present weights."""
    jumps = system.jumps
    system.time[0] = t
    load_state(system, y)
    for i in range(system.n):
        system.flow[i] = 0.0
    if system.latent:
        call(system.latent_function, (system.time, system.x, system.p, system.work, system.latent_terms))
    for j in range(system.latent):
        system.flow[system.latent_at + j] = system.latent_terms[j]
    call(system.rates_function, (system.time, system.x, system.p, system.work, system.rates))
    for l in range(jumps.count):
        for entry in range(jumps.start[l], jumps.start[l + 1]):
            system.flow[jumps.at[entry]] += jumps.step[entry] * system.rates[l]
    slopes = gap_slopes(system, t, y, 1, system.flow)
    for k in range(system.count):
        system.speed[k] = slopes[k] + system.own_speed[k]


@routine
def measure_scales(system: Switching, t: float, y: Floats) -> None:
    for i in range(system.n):
        system.direction[i] = y[i] * system.irregular[i]
    slopes = gap_slopes(system, t, y, 1, system.direction)
    for k in range(system.count):
        system.scale[k] = abs(slopes[k])


@routine
def try_both_sides(system: Switching, t: float, y: Floats, k: int) -> None:
    """Fills `speed_on` and `speed_off`, and `push` if they differ. The weight stays."""
    before, push = weight(system, k), system.push[k * system.n :]
    set_weight(system, k, 0.0)
    measure_speeds(system, t, y)
    system.speed_off[k] = system.speed[k]
    for i in range(system.n):
        system.direction[i] = system.flow[i]
    set_weight(system, k, 1.0)
    measure_speeds(system, t, y)
    system.speed_on[k] = system.speed[k]
    set_weight(system, k, before)
    if attraction(system, k) > 0 or not system.is_held[k]:
        system.push_speed[k] = attraction(system, k)
        for i in range(system.n):
            push[i] = system.flow[i] - system.direction[i]


@inlined
def attraction(system: Switching, k: int) -> float:
    """Positive if each side's rates lead more towards the other side than that side's own."""
    return system.speed_off[k] - system.speed_on[k]
