"""Steps that end on each threshold that a path reaches or leaves, so that the rates are smooth within every one."""

import math

import numpy as np

from epispec.dynamics.moments import moment_slopes
from epispec.dynamics.stepper import (
    STAGES,
    abandon,
    abandon_negative_rates,
    begin_stage,
    error_of,
    is_at_corner,
    step_factor,
)
from epispec.dynamics.thresholds.spread import clear_backlogs, cross, resume_crossings, sliding_slopes
from epispec.dynamics.thresholds.system import (
    ROUNDING,
    Switching,
    attraction,
    measure_gaps,
    measure_own_speeds,
    measure_scales,
    measure_speeds,
    weight,
)
from epispec.dynamics.thresholds.weights import (
    LAYER_REACH,
    RELEASE,
    choose_sides,
    close_gaps,
    hold,
    pull,
    tolerance,
    weigh_layers,
)
from epispec.jit import Floats, Frame, call, inlined, kernel, routine

CLEAR, REACHED, PASSED = range(3)
REMEMBERED = 4  # numbers for each threshold
_LATE_RELEASE = 100.0  # times RELEASE
_LAYER = 1e-6  # of a gap's scale
_MOST_SWITCHES = 10  # for each step that `step_limit` allows
_SPARE_STEPS = 60  # for closing in on a threshold


class Paths(Frame):
    """The lanes of a wider system, as [item, lane]. Each reaches a threshold at its own time, so they go one by one."""

    system: Switching
    width: int
    used: int = 0  # the lanes after these repeat the last
    y: Floats
    p: Floats
    p_size: int
    noise_seeds: Floats
    steps: Floats
    peak_rates: Floats
    memories: Floats
    failed_state: Floats
    failed_at: float = math.nan

    # Of the lane in hand, by threshold.
    allowance: Floats  # how far on the wrong side a step may end
    margin: Floats  # how far on the right side it starts
    side: Floats
    reached: float = 0.0  # the time at which the stiff solver stopped
    share: float = 0.0  # of a step that passed a threshold, a guess at the part before it
    time_left: float = 0.0  # until the next one, at the present speeds


@routine
def _slopes(system: Switching, t: float, y: Floats, slope: Floats) -> None:
    weigh_layers(system, t, y)
    if not system.held_count:
        moment_slopes(system, t, y, slope)
        return
    measure_own_speeds(system, t, y)
    is_found = hold(system, t, y)
    if system.columns:
        sliding_slopes(system, t, y, slope)
    for i in range(system.n):
        slope[i] = system.flow[i] if is_found else math.nan


@routine
def _try_step(system: Switching, t: float, h: float) -> float:
    n, size, worst = system.n, system.size, 0.0
    for stage in range(1, STAGES):
        now = min(begin_stage(system, stage, t, h), system.latest)
        _slopes(system, now, system.trial, system.slopes[stage * size :])
    for watched in range(system.watched_count):
        i, rounding = system.watched[watched], 0.0
        for k in range(system.count if system.held_count else 0):  # a held count is the difference of two flows
            rounding += system.is_held[k] * 1e-10 * h * abs(system.push[k * n + watched % n])
        worst = max(worst, error_of(system, i, h, system.atol + rounding))
    return worst


@inlined
def _instant(system: Switching, t: float) -> float:
    return ROUNDING * max(abs(t), 1e-6 * (system.latest - system.start), 1e-100)


@inlined
def _margin(system: Switching, k: int) -> float:
    """Positive while the threshold's present treatment is right."""
    if system.is_held[k]:
        return pull(system, k)
    if system.layer[k] > 0:
        return LAYER_REACH * system.layer[k] - abs(system.gap[k])
    gap = system.gap[k] if system.gap[k] == system.gap[k] else -math.inf  # a comparison with NaN is false
    return gap if weight(system, k) else -gap


@routine
def _has_passed(paths: Paths, t: float) -> bool:
    """Whether `trial`, whose slopes were the last to be worked out, lies beyond a threshold. If so, sets `share`."""
    system, share = paths.system, 1.0
    measure_gaps(system, t, system.trial)
    for k in range(system.count):
        margin, limit = _margin(system, k), -paths.allowance[k]
        is_closed = margin == 0 and limit == 0 and weight(system, k) == 1 and paths.margin[k] > 0
        if system.leader[k] == k and system.layer[k] == 0 and (margin < limit or (is_closed and not system.is_held[k])):
            guess = (paths.margin[k] - 0.5 * limit) / (paths.margin[k] - margin)
            share = min(share, max(0.1, min(guess, 0.9)))
    paths.share = share
    return share < 1


@routine
def _has_reached(paths: Paths, t: float, y: Floats) -> bool:
    """Whether sides must be chosen again at y. It also prepares `_has_passed` for the next step."""
    system, found = paths.system, False
    measure_own_speeds(system, t, y)
    measure_scales(system, t, y)
    measure_speeds(system, t, y)
    measure_gaps(system, t, y)
    paths.time_left = math.inf
    for k in range(system.count):
        if system.leader[k] != k:
            continue
        paths.margin[k] = margin = _margin(system, k)
        system.furthest[k] = max(system.furthest[k], abs(system.gap[k]))
        if system.is_held[k]:
            paths.allowance[k] = _LATE_RELEASE * RELEASE * max(attraction(system, k), 0.0)
            found |= margin < -paths.allowance[k] / _LATE_RELEASE
        elif system.layer[k] > 0:
            found |= margin < 0
        else:
            closing = -system.speed[k] if weight(system, k) else system.speed[k]
            paths.allowance[k] = max(-margin, 0.0) + ROUNDING * system.scale[k]
            if closing > 0:
                found |= margin <= tolerance(system, k, _instant(system, t), closing)
                paths.time_left = min(paths.time_left, margin / closing)
    return found


@routine
def _note_swing(system: Switching, k: int) -> None:
    """A rate that acts on the gap through a second compartment makes it swing ever faster, and ever less far."""
    small, speed = _LAYER * system.scale[k], abs(system.speed_on[k])
    if system.furthest[k] < small and abs(attraction(system, k)) < 1e-3 * speed:
        system.layer[k], system.lead[k], system.is_near[k], system.has_lingered = small, 4 * small / speed, 0, True
    system.furthest[k] = min(system.furthest[k], 32 * small) / 2  # so it takes several small swings in a row


@routine
def _switch(paths: Paths, t: float, is_first: bool) -> None:
    system = paths.system
    if system.columns and system.held_count:
        clear_backlogs(system, t)
    for k in range(system.count):
        paths.side[k] = math.nan if system.is_held[k] or system.layer[k] > 0 else weight(system, k)
    choose_sides(system, t, _instant(system, t))
    for k in range(0 if is_first else system.count):
        if system.is_near[k] and not system.is_held[k] and weight(system, k) == 1 - paths.side[k]:
            if system.columns:
                cross(system, t, k)
            _note_swing(system, k)
    if is_first and system.columns:
        resume_crossings(system, t)
    close_gaps(system, t)
    _slopes(system, t, system.y, system.slopes)
    _has_reached(paths, t, system.y)


@routine
def _accept(paths: Paths, t: float, has_passed: bool) -> bool:
    """Takes `trial`. Returns whether sides were chosen again."""
    system = paths.system
    for i in range(system.size):
        system.y[i], system.slopes[i] = system.trial[i], system.slopes[6 * system.size + i]
    if system.held_count:
        close_gaps(system, t)
        _slopes(system, t, system.y, system.slopes)
    has_reached = _has_reached(paths, t, system.y) or has_passed
    abandon_negative_rates(system, t)
    if has_reached and system.y[0] == system.y[0]:
        _switch(paths, t, False)
    return has_reached


@routine
def _begin(paths: Paths, t: float) -> None:
    system = paths.system
    system.held_count = 0
    measure_own_speeds(system, t, system.y)
    for _ in range(2):  # a gap can rest on another's weight
        measure_gaps(system, t, system.y)
        for k in range(system.count):
            system.p[system.weights_at + k] = 1.0 if system.gap[k] > 0 else 0.0
            system.leader[k], system.is_reversed[k], system.is_held[k], system.furthest[k] = k, 0, 0, math.inf
    _switch(paths, t, True)


@routine
def _integrate(paths: Paths, t: float, end: float) -> None:
    system = paths.system
    _begin(paths, t)
    steps, switches, longest = 0, 0, math.inf
    while t < end and system.y[0] == system.y[0]:
        instant = _instant(system, t)
        # Newton's steps close in on a threshold from one side, and never jump over a brief visit to the other.
        longest = max(min(longest, 0.9999 * paths.time_left), instant)
        pieces = np.ceil(min((end - t) / system.step, 1e30))
        is_cut = longest < (end - t) / pieces
        h = longest if is_cut else (end - t) / pieces
        after = end if pieces == 1 and not is_cut else t + h
        error = _try_step(system, t, h)
        has_passed = error < math.inf and _has_passed(paths, min(after, system.latest))
        steps += 1
        if has_passed and h > instant:
            longest = paths.share * h
        elif error <= 1 or has_passed:
            if not is_cut and (pieces > 1 or step_factor(error) * h > system.step):
                system.step = step_factor(error) * h
            t, longest = after, 5 * longest
            if _accept(paths, min(t, system.latest), has_passed):
                steps, switches, longest = 0, switches + 1, math.inf
        elif h < 0.1 * instant and not is_at_corner(system, t, h, error):
            abandon(system, True, t)
        else:
            system.step = step_factor(error) * h
        if steps > system.step_limit + _SPARE_STEPS and t < end and system.solves_stiff:
            call(system.other_solver, (t, end))
            t, steps, switches = paths.reached, 0, switches + system.step_limit // 10
            if system.y[0] == system.y[0]:
                _slopes(system, min(t, system.latest), system.trial, system.slopes[6 * system.size :])
                _accept(paths, min(t, system.latest), t < end)
        if t < end and (steps > system.step_limit + _SPARE_STEPS or switches > _MOST_SWITCHES * system.step_limit):
            abandon(system, system.y[0] == system.y[0], t)
    if system.columns and system.held_count:
        clear_backlogs(system, system.latest)


@kernel
def integrate_paths(paths: Paths, t: float, end: float) -> None:
    """Advance over a span in which the rates are smooth in time."""
    system, width = paths.system, paths.width
    system.start, system.latest = t, np.nextafter(end, -math.inf)
    for lane in range(width):
        if lane < paths.used:
            for i in range(system.size):
                system.y[i] = paths.y[i * width + lane]
        if lane < paths.used and system.y[0] == system.y[0]:
            for i in range(paths.p_size):
                system.p[i] = paths.p[i * width + lane]
            for i in range(paths.p_size * system.noises):
                system.noise_seeds[i] = paths.noise_seeds[i * width + lane]
            for i in range(REMEMBERED * system.count):
                system.memory[i] = paths.memories[i * width + lane]
            system.step, system.peak_rate[0] = paths.steps[lane], paths.peak_rates[lane]
            _integrate(paths, t, end)
            paths.steps[lane], paths.peak_rates[lane] = system.step, system.peak_rate[0]
            for i in range(REMEMBERED * system.count):
                paths.memories[i * width + lane] = system.memory[i]
            if system.y[0] != system.y[0]:
                paths.failed_at = system.failed_at
                for i in range(system.n):
                    paths.failed_state[i * width + lane] = system.failed_state[i]
        for i in range(system.size):
            paths.y[i * width + lane] = system.y[i]


@kernel
def review_trial(paths: Paths, t: float, looks_ahead: bool) -> int:
    """For the stiff solver: the slopes at `trial`, and if it `looks_ahead`, how it stands to the thresholds."""
    system = paths.system
    _slopes(system, t, system.trial, system.slopes)
    if not looks_ahead:
        return CLEAR
    return PASSED if _has_passed(paths, t) else REACHED if _has_reached(paths, t, system.trial) else CLEAR
