"""The versions of many series as pairs: a row's value at some age, and the last that is known of that row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epispec.data.series import History
from epispec.dynamics.observations import usual_spacing

_SETTLED = 60  # rows; an older one is taken as final
_REMEMBERED = 100  # publications
_FINEST = 7  # steps of age in a row's period
_EARLY = 0.3  # of a step; a publication is more often late than early
_REWRITTEN_ROWS, _REWRITTEN_TIMES, _NOTICEABLE = 6, 3, 0.02


@dataclass(frozen=True)
class Ages:
    """Whole steps of `unit`, from 0 at `youngest`. The step `settled` stands for all older ones too."""

    youngest: float
    unit: float
    settled: int
    pace: float  # the time in which one more row is seen at each age

    def steps(self, ages: np.ndarray) -> np.ndarray:
        return np.clip(np.floor((ages - self.youngest) / self.unit + _EARLY), -1, self.settled).astype(int)


def ages_of(histories: Sequence[History]) -> Ages:
    """By what most series do, so that a wrong date in one does not move the others."""
    between = _middle([usual_spacing(own.issues) for own in histories])
    spacing = _middle([usual_spacing(np.unique(own.times)) for own in histories]) or between
    unit = float(np.clip(between, spacing / _FINEST, spacing))
    firsts, newest = np.transpose([_young_ages(own) for own in histories])
    usual, most = float(np.sort(firsts)[len(firsts) // 2]), round(_SETTLED * spacing / unit)
    younger = int(np.clip(-np.floor((newest.min() - usual) / unit + _EARLY), 0, most))
    return Ages(usual - younger * unit, unit, younger + most, max(between, spacing))


def _young_ages(history: History) -> tuple[float, float]:
    """That of the newest value in a usual publication, and now."""
    has_value = ~np.isnan(list(history.values.values())).all(axis=0)
    times, published = history.times[has_value], history.published[has_value]
    youngest = np.full(len(history.issues), np.inf)
    np.minimum.at(youngest, np.searchsorted(history.issues, published), published - times)
    seen = np.sort(youngest[youngest < np.inf])
    return seen[len(seen) // 4], history.issues[-1] - times[-1]


def _middle(values: list[float]) -> float:
    positive = sorted(value for value in values if value > 0)
    return positive[len(positive) // 2] if positive else 0.0


@dataclass(frozen=True)
class Pairs:
    """In order of `step`."""

    series: np.ndarray
    step: np.ndarray
    value: np.ndarray
    later_step: np.ndarray
    later_value: np.ndarray
    since: np.ndarray  # the time from the earlier version to the latest


def pairs_of(histories: Sequence[History], name: str, ages: Ages) -> Pairs:
    """A row says nothing of the ages that it had before it was first published, or across a rewritten history."""
    triangles = {at: _triangle(own, name, ages) for at, own in enumerate(histories) if name in own.values}
    changes = {at: _rows_changed(values) for at, (_, _, values) in triangles.items()}
    pooled, parts = _median(np.concatenate(list(changes.values()))), []
    for at, (issues, times, values) in triangles.items():
        usual = max(pooled, _median(changes[at]) if len(changes[at]) > 2 else 0)
        ends = np.flatnonzero(np.append(changes[at] >= max(_REWRITTEN_ROWS, _REWRITTEN_TIMES * usual), True))
        last = ends[np.searchsorted(ends, np.arange(len(issues)))]
        steps = ages.steps(issues[:, None] - times)
        version, row = np.nonzero((steps >= 0) & (steps[last] > steps) & (values >= 0) & (values[last] >= 0))
        early, late = (version, row), (last[version], row)
        since = issues[-1] - issues[version]
        parts.append([np.full(len(row), at), steps[early], values[early], steps[late], values[late], since])
    columns = [np.concatenate(part) for part in zip(*parts, strict=True)]
    order = np.argsort(columns[1].astype(np.int16), kind="stable")
    return Pairs(*(column[order] for column in columns))


def _median(values: np.ndarray) -> float:
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0


def _triangle(history: History, name: str, ages: Ages) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The dates of publication, those of the rows, and the values [publication, row] as they stood."""
    steps = np.floor((history.issues[-1] - history.issues) / ages.unit + 0.5)
    issues = history.issues[np.append(steps[1:] != steps[:-1], True)][-_REMEMBERED:]
    first = np.searchsorted(history.times, issues[0] - ages.youngest - (ages.settled + 1) * ages.unit)
    times, row = np.unique(history.times[first:], return_inverse=True)
    source = np.full((len(issues), len(times)), -1)
    np.maximum.at(source, (np.searchsorted(issues, history.published[first:]), row), np.arange(len(row)))
    values = np.append(history.values[name][first:], np.nan)[np.maximum.accumulate(source, axis=0)]
    if name in history.totals:
        values = np.diff(values, axis=1, prepend=np.nan if first else 0)
    return issues, times, values


def _rows_changed(values: np.ndarray) -> np.ndarray:
    """By each publication after the first."""
    return np.sum(np.abs(values[1:] - values[:-1]) > _NOTICEABLE * np.abs(values[:-1]), axis=1)
