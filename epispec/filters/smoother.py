"""The state given all the rows, for several parameter vectors at once.

The filter's pass gives a linear Gaussian model: the resolvents and the noise between rows, and for each report the
normal likelihood that would have taught as much. That model is smoothed exactly, after Bryson and Frazier, which needs
no inverse of a covariance. Under `lna` it is the filter's own model. Under `log-lna` its counts are logs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from epispec.filters.kalman import KalmanFilter
from epispec.filters.log_kalman import LogKalmanFilter
from epispec.filters.reports.predictive import EMPTY, KNOWN_SIZE
from epispec.filters.schedule import EXACT, MODELLED, RESET, Schedule
from epispec.model import Model
from epispec.numerics.families import GAUSSIAN

_MOST_NUMBERS = 2_000_000  # in the covariances of the vectors that are smoothed together
_TOLERANCE = 1e-5  # in place of a looser one: the noise between rows is a difference of two covariances


@dataclass(frozen=True)
class Track:
    """Arrays are [row of the schedule, parameter vector, cell], and a covariance has one more axis of cells."""

    filtered: np.ndarray
    filtered_covariance: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray


@dataclass(frozen=True)
class _Pass:
    """What a filter did. The first axis is the row or the entry, and the second the parameter vector."""

    predicted: np.ndarray
    resolvent: np.ndarray  # from the row before
    noise: np.ndarray  # the covariance that was added since then
    reference: np.ndarray  # where the row's observations are linearised
    filtered: np.ndarray
    filtered_covariance: np.ndarray
    slopes: np.ndarray  # from here on by entry: of what it reads, by each cell
    # Its log-likelihood is pull * z - weight * z^2 / 2 over `own_variance`, for z = slopes . (state - reference).
    pull: np.ndarray
    weight: np.ndarray
    own_variance: np.ndarray
    trust: np.ndarray


class _Step(NamedTuple):
    """The linear model at one row, once it is read. `offset` is its mean less the filter's."""

    offset: np.ndarray
    covariance: np.ndarray
    scalings: tuple[np.ndarray, np.ndarray]  # of a deviation, before the entries and after them
    entries: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]  # slopes, gain, score, information


def paths(model: Model, schedule: Schedule, thetas: np.ndarray) -> Iterator[Track]:
    """Without noise: the ODE's own."""
    kalman = KalmanFilter(model, _in_three(schedule), covariance=False)
    p, width, y = model.values(thetas), kalman.solver.width, kalman.solver.system.y
    for first in range(0, len(thetas), width):
        kalman.prepare(p[:, first : first + width])
        mean = np.empty((len(schedule.times), min(width, len(thetas) - first), len(y)))
        for row in range(len(mean)):
            kalman.run_rows(max(3 * row - 1, 0), 3 * row + 2)
            mean[row] = y.T[: mean.shape[1]]
        kalman.solver.check_interruption()
        none = np.broadcast_to(0.0, (*mean.shape, len(y)))
        yield Track(mean, none, mean, none)


def tracks(model: Model, schedule: Schedule, thetas: np.ndarray, kind: type[KalmanFilter]) -> Iterator[Track]:
    """For some of the rows of `thetas` at a time, in their order. A vector that the filter fails on gets NaN."""
    n = model.state_size + len(schedule.counters)
    kalman = kind(model, _in_three(schedule), carried=n)
    kalman.solver.system.rtol = min(kalman.solver.system.rtol, _TOLERANCE)
    p, width, most = model.values(thetas), kalman.solver.width, max(1, _MOST_NUMBERS // (len(schedule.times) * n * n))
    size = most - most % width if most > width else width if 4 * most > width else 4 * most
    for first in range(0, len(thetas), size):
        own = p[:, first : first + size]
        with np.errstate(all="ignore"):
            parts = [_recorded(kalman, schedule, own[:, at : at + width]) for at in range(0, own.shape[1], width)]
            whole = _Pass(
                *(np.concatenate([getattr(part, field.name) for part in parts], axis=1) for field in fields(_Pass))
            )
            del parts
            track = _smoothed(whole, schedule, kalman)
        yield track


def _in_three(schedule: Schedule) -> Schedule:
    """Each row is split (arrive, read, reset), so that the state can be looked at in between."""
    return replace(
        schedule,
        times=np.repeat(schedule.times, 3),
        restarts=np.column_stack([schedule.restarts, np.zeros((len(schedule.times), 2), dtype=bool)]).ravel(),
        row=3 * schedule.row + schedule.read + 2 * (schedule.kind == RESET),
    )


def _recorded(kalman: KalmanFilter, schedule: Schedule, p: np.ndarray) -> _Pass:
    kalman.prepare(p)
    system, observations, lanes, rows = kalman.solver.system, kalman.state.observations, p.shape[1], len(schedule.times)
    n, count = system.n, observations.count
    y, matrix = system.y[:, :lanes], system.y[n:].reshape(n, 2 * n, -1)
    arrived, read = np.empty((rows, len(y), lanes)), np.empty((rows, n, n + 1, lanes))
    reference, moments, slopes = (
        np.empty((rows, n, lanes)),
        np.empty((rows, 2 * count, lanes)),
        np.empty((rows, count * n, lanes)),
    )
    kept = np.ones((rows, n))
    kept[schedule.row[schedule.kind == RESET], schedule.target[schedule.kind == RESET]] = 0
    for row in range(rows):
        kalman.run_rows(3 * row, 3 * row + 1)
        arrived[row] = y
        kalman.run_rows(3 * row + 1, 3 * row + 2)
        read[row, :, 0], read[row, :, 1:] = y[:n], matrix[:, :n, :lanes]
        reference[row], moments[row] = system.x[:, :lanes], observations.out[: 2 * count, :lanes]
        slopes[row] = observations.slopes[: count * n, :lanes]
        kalman.run_rows(3 * row + 2, 3 * row + 3)
        kalman.solver.check_interruption()
        matrix[:, n:] = np.diag(kept[row])[:, :, None]
    predicted, both = arrived[:, :n].swapaxes(1, 2), np.moveaxis(arrived[:, n:].reshape(rows, n, 2 * n, lanes), 3, 1)
    filtered, after = read[:, :, 0].swapaxes(1, 2), np.moveaxis(read[:, :, 1:], 3, 1)
    resolvent, noise = np.ascontiguousarray(both[..., n:]), np.ascontiguousarray(both[..., :n])
    resolvent[schedule.restarts] = 0
    later = np.flatnonzero(~schedule.restarts)
    noise[later] -= resolvent[later] @ after[later - 1] @ resolvent[later].swapaxes(2, 3)
    has_modelled = np.isin(np.arange(rows), schedule.row[schedule.kind == MODELLED])
    reference = np.where(has_modelled[:, None, None], reference.swapaxes(1, 2), predicted)
    by_observation = slopes.reshape(rows, count, n, lanes).swapaxes(2, 3)
    sites = _sites(kalman, schedule, reference, moments, by_observation)
    return _Pass(predicted.copy(), resolvent, noise, reference, filtered.copy(), np.ascontiguousarray(after), *sites)


def _sites(
    kalman: KalmanFilter, schedule: Schedule, reference: np.ndarray, moments: np.ndarray, by_observation: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The last fields of a `_Pass`."""
    state, (_, lanes, n), row, target = kalman.state, reference.shape, schedule.row, schedule.target
    slopes, own_variance = np.zeros((len(row), lanes, n)), np.zeros((len(row), lanes))
    for number in np.unique(target[schedule.kind == EXACT]):
        slopes[np.ix_((schedule.kind == EXACT) & (target == number), range(lanes), schedule.sums[number])] = 1
    mean, own = (slopes * reference[row]).sum(axis=2), schedule.kind == MODELLED
    slopes[own], mean[own] = by_observation[row[own], target[own]], moments[row[own], target[own]]
    own_variance[own] = moments[row[own], state.observations.count + target[own]]
    trust = (state.variance[:, :lanes] > 0) * (
        1.0 - (state.outlier_chance[:, :lanes] if state.outlier_chance.size else 0)
    )
    pull, weight = schedule.value[:, None] - mean, np.ones_like(mean)
    if isinstance(kalman, LogKalmanFilter):
        reports, learnt = kalman.log_state.reports, kalman.log_state
        own = reports.family != GAUSSIAN
        before, shift, shrinkage = (array[own, :lanes] for array in (reports.mean, learnt.shifts, learnt.shrinkages))
        misses = np.where(reports.family[own, None] > KNOWN_SIZE, 1 - reports.second[own, :lanes], 1)
        spread = np.sqrt(np.log1p(reports.mean_variance[own, :lanes] / (before * misses) ** 2))
        # A zero leaves a gamma's shape as it is, but its likelihood bends as much as it falls.
        precision = np.maximum(np.maximum(1 / shrinkage - 1, -shift * spread), 0)
        centre = np.log(before / mean[own]) / misses - spread**2 * (misses - 0.5)
        unit = 1 / (spread * mean[own] * misses)  # of u, by the mean
        own_pull = (shift * (1 + precision) + precision * centre / spread) * unit
        trust[own] = teaches = np.isfinite(own_pull) & (spread > 1e-6) & (mean[own] > EMPTY)
        pull[own], weight[own], own_variance[own] = own_pull, np.where(teaches, precision * unit**2, 0), 1
    return slopes, np.where(trust > 0, pull, 0), weight, own_variance, trust


def _moved(offset: np.ndarray, old: np.ndarray, new: np.ndarray, is_log: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset from a new reference, and the factor on deviations. Those of a log keep their relative size."""
    by_factor = is_log & (old > EMPTY) & (new > EMPTY)
    factor = np.where(by_factor, new / old, 1)
    return factor * offset - np.where(by_factor, new * np.log(factor), new - old), factor


def _forward(seen: _Pass, schedule: Schedule, kalman: KalmanFilter, is_log: np.ndarray) -> list[_Step]:
    offset, covariance = np.zeros_like(seen.predicted[0]), np.zeros_like(seen.noise[0])
    row_start, is_read, steps = schedule.row_start, schedule.read, []
    floors = np.zeros(len(is_read))
    is_plain = (schedule.kind == MODELLED) & ~kalman.is_report
    floors[is_plain] = kalman.state.observations.least_variance[schedule.target[is_plain]]
    has_report = np.isin(np.arange(len(schedule.times)), schedule.row[kalman.is_report])
    for row, resolvent in enumerate(seen.resolvent):
        if schedule.restarts[row]:  # a failure in one series must not reach the next
            offset, covariance = np.zeros_like(offset), np.zeros_like(covariance)
        offset = (resolvent @ offset[..., None])[..., 0]
        covariance = resolvent @ covariance @ resolvent.swapaxes(1, 2) + seen.noise[row]
        offset, first = _moved(offset, seen.predicted[row], seen.reference[row], is_log & has_report[row])
        covariance *= first[:, None] * first[..., None]
        entries = []
        for entry in (at for at in range(row_start[row], row_start[row + 1]) if is_read[at]):
            slopes, weight = seen.slopes[entry], seen.weight[entry]
            gain = (covariance @ slopes[..., None])[..., 0]
            total = np.maximum(seen.own_variance[entry] + weight * (gain * slopes).sum(axis=1), floors[entry])
            share = np.where(total > 0, seen.trust[entry] / total, 0)[:, None]
            score = share * (seen.pull[entry] - weight * (slopes * offset).sum(axis=1))[:, None]
            information = share * weight[:, None]
            offset = offset + gain * score
            covariance -= (gain * information)[..., None] * gain[:, None]
            entries.append((slopes, gain, score, information))
        offset, last = _moved(offset, seen.reference[row], seen.filtered[row], is_log & has_report[row])
        is_open = (
            np.einsum("lii->li", seen.filtered_covariance[row]) > 0
        )  # rounding errors must not open what the filter knows
        offset, factor = offset * is_open, last * is_open
        covariance *= factor[:, None] * factor[..., None]
        steps.append(_Step(offset, covariance, (first, factor), entries))
    return steps


def _smoothed(seen: _Pass, schedule: Schedule, kalman: KalmanFilter) -> Track:
    is_log = kalman.in_logs
    steps = _forward(seen, schedule, kalman, is_log)
    shifts, covariances = np.empty_like(seen.filtered), seen.noise  # which is no longer needed
    offsets, variances = (
        np.array([own.offset for own in steps]),
        np.array([np.einsum("lii->li", own.covariance) for own in steps]),
    )
    scores, information = np.zeros_like(shifts[0]), np.zeros_like(covariances[0])  # of the later rows
    for row in reversed(range(len(steps))):
        _, covariance, (first, last), entries = steps.pop()
        shifts[row] = (covariance @ scores[..., None])[..., 0]
        covariances[row] = covariance - covariance @ information @ covariance
        scores, information = scores * last, information * last[:, None] * last[..., None]
        for slopes, gain, own_score, own_information in reversed(entries):
            along = (information @ gain[..., None])[..., 0]
            scores = scores + slopes * (own_score - own_information * (gain * scores).sum(axis=1, keepdims=True))
            half = own_information * (
                slopes * (1 + own_information * (gain * along).sum(axis=1, keepdims=True)) / 2 - along
            )
            change = half[..., None] * slopes[:, None]
            information = information + change + change.swapaxes(1, 2)
        resolvent = seen.resolvent[row] * first[..., None]
        scores, information = (scores[:, None] @ resolvent)[:, 0], resolvent.swapaxes(1, 2) @ information @ resolvent
    # The linear model differs a little from the filter. Where later rows add nothing, the filter stands.
    left = np.where(variances > 0, np.clip(np.einsum("rlii->rli", covariances) / variances, 0, 1), 1)
    shifts += offsets * (1 - left)
    relative = shifts / seen.filtered
    by_factor = is_log & (seen.filtered > EMPTY)
    factors = np.where(
        by_factor, np.where(relative > 1, np.e * relative, np.exp(relative)), 1
    )  # few become many slowly
    filtered_variances = np.maximum(np.einsum("rlii->rli", seen.filtered_covariance), 0)
    scales = factors * np.where(variances > 0, filtered_variances / variances, 0) ** (left / 2)
    covariances *= scales[..., None] * scales[..., None, :]
    mean = np.where(by_factor, seen.filtered * factors, seen.filtered + shifts)
    return Track(seen.filtered, seen.filtered_covariance, mean, covariances)
