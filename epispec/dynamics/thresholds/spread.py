"""What thresholds do to the covariance, and to the columns that are carried beside it.

Runs cross a threshold at different times, which stretches their deviations. On a threshold that holds the path, only
deviations along it evolve. That across it is a backlog, which the switched rates soon clear.
"""

import math

from epispec.dynamics.moments import moment_slopes
from epispec.dynamics.thresholds.system import (
    Switching,
    attraction,
    gap_slopes,
    measure_speeds,
    set_weight,
    try_both_sides,
    weight,
)
from epispec.jit import Floats, routine

_CLEARING = 1 / math.sqrt(2 * math.pi)  # how fast a Gaussian backlog's sd falls, over the attraction
_BUSIEST = 0.9  # a queue that is busier is far from its stationary law
_MOST_SWEEPS = 50


@routine
def _measure_normals(system: Switching, t: float, y: Floats) -> None:
    slopes = gap_slopes(system, t, y, system.n, system.identity)
    for i in range(system.count * system.n):
        system.normal[i] = slopes[i]


@routine
def _shift_rows(system: Switching, matrix: Floats, k: int, factor: float, columns: int) -> float:
    """Adds to each column the push, times its deviation in the gap and `factor`. Returns the largest such deviation."""
    n, stride, largest = system.n, system.columns, 0.0
    normal, push = system.normal[k * n :], system.push[k * n :]
    for column in range(columns):
        across = 0.0
        for i in range(n):
            across += normal[i] * matrix[i * stride + column]
        for i in range(n):
            matrix[i * stride + column] += push[i] / factor * across
        largest = max(largest, abs(across))
    return largest


@routine
def _transpose(system: Switching, matrix: Floats) -> None:
    stride = system.columns
    for i in range(system.covariance_columns):
        for j in range(i):
            matrix[i * stride + j], matrix[j * stride + i] = matrix[j * stride + i], matrix[i * stride + j]


@routine
def _shift(system: Switching, k: int, speed: float) -> None:
    """Each deviation gains the push for as long as its gap takes at this speed."""
    matrix = system.y[system.n :]
    _shift_rows(system, matrix, k, speed, system.columns)
    _transpose(system, matrix)
    _shift_rows(system, matrix, k, speed, system.covariance_columns)


@routine
def _project_rows(system: Switching, matrix: Floats) -> None:
    first = 0.0
    for _ in range(_MOST_SWEEPS if system.held_count > 1 else 1):
        largest = 0.0
        for k in range(system.count):
            if system.is_held[k] and attraction(system, k) > 0:
                largest = max(largest, _shift_rows(system, matrix, k, system.push_speed[k], system.columns))
        first = max(first, largest)
        if largest <= 1e-14 * first:
            break


@routine
def sliding_slopes(system: Switching, t: float, y: Floats, slope: Floats) -> None:
    """P A P C, its transpose and P Sigma P', where P projects onto the held thresholds along their pushes."""
    n, columns, covariance_columns, noises = system.n, system.columns, system.covariance_columns, system.noises
    projected, noise, matrix = system.projected, system.noise[n:], slope[n:]
    _measure_normals(system, t, y)
    for i in range(system.size):
        projected[i] = y[i] if i < n else 0.0
    moment_slopes(system, t, projected, system.noise)
    _project_rows(system, noise)
    _transpose(system, noise)
    _project_rows(system, noise)
    for i in range(n, system.size):
        projected[i] = y[i]
    _project_rows(system, projected[n:])
    system.covariance_columns = system.noises = 0
    moment_slopes(system, t, projected, slope)
    system.covariance_columns, system.noises = covariance_columns, noises
    _project_rows(system, matrix)
    for i in range(covariance_columns):
        for j in range(i + 1):
            both = matrix[i * columns + j] + matrix[j * columns + i] + noise[i * columns + j]
            matrix[i * columns + j] = matrix[j * columns + i] = both


@routine
def _gap_variance(system: Switching, k: int) -> float:
    n, variance = system.n, 0.0
    normal, matrix = system.normal[k * n :], system.y[n:]
    for i in range(system.covariance_columns):
        for j in range(n if normal[i] else 0):
            variance += normal[i] * normal[j] * matrix[i * system.columns + j]
    return max(variance, 0.0)


@routine
def _queue(system: Switching, t: float, k: int, side: float) -> tuple[float, float, float]:
    """Of the gap as a random walk on one side: its stationary mean square, its variance per unit time, and its step."""
    jumps, normal, before = system.jumps, system.normal[k * system.n :], weight(system, k)
    set_weight(system, k, side)
    measure_speeds(system, t, system.y)
    set_weight(system, k, before)
    variance = traffic = 0.0
    for l in range(jumps.count):
        step = 0.0
        for entry in range(jumps.start[l], jumps.start[l + 1]):
            step += normal[jumps.at[entry]] * jumps.step[entry]
        variance += system.rates[l] * step * step
        traffic += system.rates[l] * abs(step)
    if not traffic > 0:
        return 0.0, 0.0, 0.0
    back = abs(system.speed[k])
    load, step = min(max((traffic - back) / (traffic + back), 0.0), _BUSIEST), variance / traffic
    return step * step * load * (1 + load) / (1 - load) ** 2, variance, step


@routine
def _add_gap_variance(system: Switching, k: int, variance: float) -> None:
    """By more or fewer of the switched events."""
    n, push, matrix = system.n, system.push[k * system.n :], system.y[system.n :]
    for i in range(system.covariance_columns if variance > 0 else 0):
        for j in range(n):
            matrix[i * system.columns + j] += variance * push[i] * push[j] / system.push_speed[k] ** 2


@routine
def _stretch(system: Switching, t: float, k: int) -> None:
    """By the share of the runs that cross within this span, so that the spread at a row is continuous in the values."""
    share = min((system.latest - t) / (system.owed_until[k] - t), 1.0) if system.owed_until[k] > t else 1.0
    now, before = share * system.owed[k], _gap_variance(system, k)
    kept = 1 - now * attraction(system, k)  # of a deviation in the gap
    system.owed[k] = (system.owed[k] - now) / kept if kept > 0 else 0.0
    if now > 0 and kept > -1e-9:
        _shift(system, k, 1 / now)
        if kept < 0.5:  # whole counts overshoot, by up to one event
            step = _queue(system, t, k, 1.0 - weight(system, k))[2]
            _add_gap_variance(system, k, min(step * step, before / 4) - kept * kept * before)


@routine
def cross(system: Switching, t: float, k: int) -> None:
    """The path has just taken the other side. The effect fades where it is so slow that many runs do not cross."""
    _measure_normals(system, t, system.y)
    side = weight(system, k)
    speed = system.speed_off[k] if side else system.speed_on[k]
    delay = math.sqrt(_gap_variance(system, k)) / abs(speed)
    if not delay < math.inf:
        return
    set_weight(system, k, 1.0 - side)
    measure_speeds(system, t, system.y)
    for i in range(system.n):
        system.displaced[i] = system.y[i] - delay * system.flow[i]
    measure_speeds(system, t, system.displaced)
    set_weight(system, k, side)
    fading = 1.0 + (system.speed[k] / speed - 1.0) ** 4
    system.has_lingered |= not fading < 1.1
    if fading < math.inf:
        system.owed[k], system.owed_until[k] = 1 / (abs(speed) * fading), t + delay / _CLEARING
        _stretch(system, t, k)


@routine
def resume_crossings(system: Switching, t: float) -> None:
    """At the start of a span."""
    for k in range(system.count):
        if system.owed[k] and not system.is_held[k] and system.leader[k] == k:
            _measure_normals(system, t, system.y)
            try_both_sides(system, t, system.y, k)
            _stretch(system, t, k)


@routine
def clear_backlogs(system: Switching, t: float) -> None:
    """Since `held_since`. What is left is the few individuals by which whole counts stray from a threshold."""
    elapsed = t - system.held_since
    _measure_normals(system, t, system.y)
    for k in range(system.count):
        if not system.is_held[k]:
            continue
        variance, speed = _gap_variance(system, k), system.push_speed[k]
        left = max(math.sqrt(variance) - _CLEARING * speed * elapsed, 0.0) if attraction(system, k) > 0 else 0.0
        if left == 0 or elapsed > 0:
            _shift(system, k, speed / max(1 - left / math.sqrt(variance), 1e-100) if left else speed)
        above, below = _queue(system, t, k, 1.0), _queue(system, t, k, 0.0)
        step = max(above[2], below[2])
        is_empty = system.scale[k] < 1e-6 * step  # else a count stops at the next whole number
        stray = max(above[0], below[0], 0.0 if is_empty else step * step)
        system.has_lingered |= stray > (2 * step) ** 2
        for j in range(system.latent):  # its noise would carry the runs to and fro
            is_felt = system.normal[k * system.n + system.latent_at + j] != 0
            system.has_lingered |= is_felt and system.latent_terms[system.latent + j] > 0
        _add_gap_variance(system, k, min(stray, variance + max(above[1], below[1]) * elapsed) - left * left)
    system.held_since = t
