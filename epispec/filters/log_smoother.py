"""The log-scale filter's smoother, for a model with latent quantities.

The filter's pass gives a linear Gaussian model of the latent quantities and the logs of the counts: the resolvents and
the noise between rows, and for each report the normal likelihood that would have taught as much. That model is smoothed
exactly, after Bryson and Frazier. Smoothing the counts themselves would carry their skew into the latent quantities.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epispec.filters.log_kalman import LogKalmanFilter
from epispec.filters.recording import Recording
from epispec.filters.reports.predictive import EMPTY, KNOWN_SIZE
from epispec.filters.schedule import EXACT, MODELLED, Schedule
from epispec.numerics.families import BETA_BINOMIAL, BINOMIAL, NEGATIVE_BINOMIAL, POISSON

_OVER_A_GAMMA = (POISSON, NEGATIVE_BINOMIAL, BINOMIAL, BETA_BINOMIAL)


@dataclass(frozen=True)
class Sites:
    """By entry and parameter vector.

    An entry's log-likelihood is (pull * z - weight * z^2 / 2) / own_variance, for z = slopes . (state - reference).
    """

    slopes: np.ndarray
    pull: np.ndarray
    weight: np.ndarray
    own_variance: np.ndarray
    trust: np.ndarray  # 0 for one that teaches nothing, and below 1 for a Gaussian one that may be an outlier


class _Step(NamedTuple):
    """The linear model at one row, once it is read. `offset` is its mean less the filter's."""

    offset: np.ndarray
    covariance: np.ndarray
    scalings: tuple[np.ndarray, np.ndarray]  # of a deviation, before the entries and after them
    entries: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]  # slopes, gain, score, information


def sites_of(kalman: LogKalmanFilter, schedule: Schedule, seen: Recording) -> Sites:
    """Of the filter's last pass."""
    state, (_, lanes, n), row, target = kalman.state, seen.reference.shape, schedule.row, schedule.target
    slopes, own_variance = np.zeros((len(row), lanes, n)), np.zeros((len(row), lanes))
    for number in np.unique(target[schedule.kind == EXACT]):
        slopes[np.ix_((schedule.kind == EXACT) & (target == number), range(lanes), schedule.sums[number])] = 1
    mean, own = (slopes * seen.reference[row]).sum(axis=2), schedule.kind == MODELLED
    slopes[own], mean[own] = seen.slopes[row[own], :, target[own]], seen.moments[row[own], :, target[own]]
    own_variance[own] = seen.moments[row[own], :, state.observations.count + target[own]]
    if len(own := kalman.unfinished[~kalman.is_report[kalman.unfinished]]):
        share, spread = state.share[own, None], state.spread[own, None]
        added = spread / (1 + spread) * (state.predicted[own, :lanes] ** 2 + state.variance[own, :lanes])
        slopes[own], mean[own] = slopes[own] * share[..., None], mean[own] * share
        own_variance[own] = share**2 * own_variance[own] + added
    doubt = state.outlier_chance[:, :lanes] if state.outlier_chance.size else 0.0
    pull, weight, trust = (
        schedule.value[:, None] - mean,
        np.ones_like(mean),
        (state.variance[:, :lanes] > 0) * (1 - doubt),
    )
    own = kalman.is_report
    pull[own], weight[own] = _of_reports(kalman, mean[own])
    own_variance[own], trust[own] = 1, np.isfinite(pull[own])
    return Sites(slopes, np.where(trust > 0, pull, 0), np.where(trust > 0, weight, 0), own_variance, trust)


def _of_reports(kalman: LogKalmanFilter, mean: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Their pull and weight, from what each taught of u. `mean` is at the reference. NaN where one taught nothing."""
    own, lanes, reports, learnt = kalman.is_report, mean.shape[1], kalman.log_state.reports, kalman.log_state
    before, shift, shrinkage = (array[own, :lanes] for array in (reports.mean, learnt.shifts, learnt.shrinkages))
    family = reports.family[own, None]
    misses = np.where(family > KNOWN_SIZE, 1 - reports.second[own, :lanes], 1)  # where u is a logit's
    spread = np.sqrt(np.log1p(reports.mean_variance[own, :lanes] / (before * misses) ** 2))
    # A gamma bends more where it is higher. That part of its narrowing is not the report's own.
    moved = np.isin(family, _OVER_A_GAMMA) * (1 - reports.log_normal[own, :lanes]) * shift * spread
    precision = np.maximum(1 / shrinkage - 1 - np.where(moved < 0, np.expm1(moved), moved), 0)
    centre = np.log(before / mean) / misses - spread**2 * (misses - 0.5)
    unit = np.where((spread > 1e-6) & (mean > EMPTY), 1 / (spread * mean * misses), np.nan)  # of u, by the mean
    pull = shift * (1 + precision) + precision * centre / spread
    if len(at := np.flatnonzero(kalman.state.is_unfinished[own])):
        # u also holds the log of the revision's factor, which is integrated out.
        shares, added = learnt.shares[own, :lanes][at], learnt.added[own, :lanes][at]
        blur = -np.log1p(-added / (before[at] * misses[at]) ** 2 / np.exp(spread[at] ** 2))
        pull[at] += precision[at] * (blur * (misses[at] - 0.5) - np.log(shares) / misses[at]) / spread[at]
        kept = 1 / (1 + precision[at] * blur / spread[at] ** 2)
        pull[at], precision[at] = pull[at] * kept, precision[at] * kept
    return pull * unit, precision * unit**2


def _moved(offset: np.ndarray, old: np.ndarray, new: np.ndarray, is_log: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset from a new reference, and the factor on deviations. Those of a log keep their relative size."""
    by_factor = is_log & (old > EMPTY) & (new > EMPTY)
    factor = np.where(by_factor, new / old, 1)
    return factor * offset - np.where(by_factor, new * np.log(factor), new - old), factor


def _forward(seen: Recording, sites: Sites, schedule: Schedule, kalman: LogKalmanFilter) -> list[_Step]:
    offset, covariance = np.zeros_like(seen.predicted[0]), np.zeros_like(seen.noise[0])
    row_start, is_read, is_log, steps = schedule.row_start, schedule.read, kalman.in_logs, []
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
            slopes, weight = sites.slopes[entry], sites.weight[entry]
            gain = (covariance @ slopes[..., None])[..., 0]
            total = np.maximum(sites.own_variance[entry] + weight * (gain * slopes).sum(axis=1), floors[entry])
            share = np.where(total > 0, sites.trust[entry] / total, 0)[:, None]
            score = share * (sites.pull[entry] - weight * (slopes * offset).sum(axis=1))[:, None]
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


def smoothed(
    seen: Recording, sites: Sites, schedule: Schedule, kalman: LogKalmanFilter
) -> tuple[np.ndarray, np.ndarray]:
    """The means and covariances. It overwrites `seen.noise`."""
    is_log, steps = kalman.in_logs, _forward(seen, sites, schedule, kalman)
    shifts, covariances = np.empty_like(seen.filtered), seen.noise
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
    return mean, covariances
