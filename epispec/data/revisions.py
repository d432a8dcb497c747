"""How far the newest rows are still to be revised, learnt from what became of earlier rows at the same age.

It is a chain ladder, from the oldest age to the youngest. A row's last value, over the share that is known
at that value's age, stands for its final one. Each series' own share and spread are shrunk to those of all.
"""

from dataclasses import dataclass, replace

import numpy as np

from epispec.data.series import Counts, History, Series
from epispec.data.triangles import Ages, Pairs, ages_of, pairs_of
from epispec.errors import listed, log
from epispec.model import Model

_HALF_LIFE = 8.0  # publications, for the share; the spread needs more rows, and has thrice that
_TELLING_COUNT = 20.0  # a row with this many weighs half as much as a very large one
_FARTHEST = 3.0  # times the expected value; a row beyond it counts as if it were there
_POOLED_ROWS = 6.0  # the weight of the pooled spread in a series' own
_PRIOR_CASES = 2.0  # the weight of the next age's share
_SHARES = 1e-3, 2.0
_MOST_AGES = 14  # in the summary
_NEGLIGIBLE_BIAS, _NEGLIGIBLE_SD = 0.005, 0.02


@dataclass(frozen=True)
class _Ladder:
    """[series, step of age], with a last row for all series together."""

    share: np.ndarray
    variance: np.ndarray


def with_revisions(model: Model, counts: Counts) -> Counts:
    """With what the series' histories teach, in place of those."""
    histories = [own.history for own in counts.series if own.history is not None]
    series, notes, summary = [replace(own, history=None) for own in counts.series], list(counts.notes), {}
    if all(len(own.issues) < 2 for own in histories):
        note = (
            "there is only one version, so the newest rows are taken as final. Earlier ones would show their revisions"
        )
        return replace(counts, series=tuple(series), notes=(*notes, note))
    ages, exact = ages_of(histories), []
    for name in dict.fromkeys(name for own in histories for name in own.values):
        pairs, observation = pairs_of(histories, name, ages), model.metadata.observations.get(name)
        if observation is None or not observation.distribution.is_random:
            exact += [name] * bool(np.any(pairs.value != pairs.later_value))
            continue
        if not len(pairs.step):
            notes.append(f"no recent row of {name} was published at two ages, so the newest are taken as final")
            continue
        ladder = _ladder(pairs, ages, len(series), observation.distribution.is_discrete)
        series = [_allowing(own, histories[at], name, ladder, at, ages) for at, own in enumerate(series)]
        summary[name] = _summary(ladder, ages)
        log.info(_in_words(name, series))
    if exact:
        notes.append(
            f"the newest rows of {listed(exact)} may still be revised, but exact counts are taken as final. To allow "
            "for revisions, describe them under 'observations', with a distribution"
        )
    return replace(counts, series=tuple(series), notes=tuple(notes), revisions=summary)


def _ladder(pairs: Pairs, ages: Ages, count: int, is_count: bool) -> _Ladder:
    share, variance = np.ones((count + 1, ages.settled + 1)), np.zeros((count + 1, ages.settled + 1))
    ends, halvings = np.searchsorted(pairs.step, np.arange(ages.settled + 1)), pairs.since / ages.pace / _HALF_LIFE
    sizes = np.bincount(pairs.series, pairs.later_value, count) / np.maximum(np.bincount(pairs.series, None, count), 1)
    grains = np.ones(count) if is_count else np.maximum(sizes, 1e-100) / (3 * _TELLING_COUNT)
    for step in reversed(range(ages.settled)):
        own = slice(ends[step], ends[step + 1])
        series, later = pairs.series[own], (pairs.series[own], pairs.later_step[own])
        if not len(series):  # at least as much is to come as at the next age
            share[:, step], variance[:, step] = share[:, step + 1], variance[:, step + 1]
            continue
        values, finals = pairs.value[own] / grains[series], pairs.later_value[own] / share[later] / grains[series]
        recency = 0.5 ** np.minimum(halvings[own] - halvings[own].min(), 30)
        rung = _Rung(series, count, values, finals, share[later], variance[later], recency, is_count)
        share[:, step], variance[:, step] = rung.estimates(share[-1, step + 1])
    return _Ladder(share, variance)


@dataclass(frozen=True)
class _Rung:
    """The rows that were seen at one age. A real number is in units that make it like a count."""

    series: np.ndarray
    count: int
    values: np.ndarray
    finals: np.ndarray
    later_share: np.ndarray  # at the age from which each final value was projected
    later_variance: np.ndarray
    recency: np.ndarray
    is_count: bool

    def _by_series(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.series, terms, self.count)

    def estimates(self, older: float) -> tuple[np.ndarray, np.ndarray]:
        """Shares and relative variances. `older`, the share at the next age, decides where cases are few."""
        finals, weights = self.finals, self.recency / (self.finals + _TELLING_COUNT / older)
        prior = _PRIOR_CASES * weights.max()

        def pooled(values: np.ndarray) -> float:
            return float(np.clip((weights @ values + prior * older) / (weights @ finals + prior), *_SHARES))

        values = np.minimum(self.values, _FARTHEST * (older * finals + 2))
        values = np.minimum(values, _FARTHEST * (pooled(values) * finals + 2))
        share, known = pooled(values), weights * finals
        spread = self._spreads(values, np.full(len(values), share), share)[:-1]
        # The relative variance of each series' own share; counts also scatter as any sample of their final does.
        noise = known**2 * spread[self.series] + self.is_count * weights * known * max(1 - share, 0) / share
        totals, noises = self._by_series(known), self._by_series(noise)
        seen = totals > 1e-100
        own = np.where(seen, self._by_series(weights * values) / np.where(seen, totals, 1) / share - 1, 0)
        errors = noises[seen] / totals[seen] ** 2 + 1e-12
        between, trust = _between(own[seen], errors, totals[seen]), np.zeros(self.count + 1)
        trust[:-1][seen] = between / (between + errors)
        shares = np.clip(share * (1 + trust * np.append(own, 0)), *_SHARES)
        doubt = between * (1 - trust) + noises.sum() / (totals.sum() + prior) ** 2
        return shares, np.minimum(self._spreads(values, shares[self.series], share) + doubt, _FARTHEST)

    def _spreads(self, values: np.ndarray, shares: np.ndarray, share: float) -> np.ndarray:
        """Relative variances beyond those of thinning, which the filters allow for by themselves."""
        expected, kept = shares * self.finals, np.minimum(shares / self.later_share, 1)
        excess = (values - expected) ** 2 - self.is_count * expected * (1 - kept) + self.later_variance * expected**2
        maturity = np.minimum(self.later_share, 1 / self.later_share) ** 4
        weights = np.cbrt(self.recency) * maturity / (expected + _TELLING_COUNT) ** 2
        sizes, sums = self._by_series(weights * expected**2), self._by_series(weights * excess)
        # The share takes up one row. A guess stands in for it, which matters where there are only a few.
        guess, row = min(np.log(share) ** 2 / 4, 0.25), float(np.max(weights * expected**2)) + 1e-100
        pooled = (max(sums.sum(), 0) + row * guess) / max(sizes.sum(), 0.1, row)
        if self.count == 1:
            return np.full(2, pooled)
        return np.append(np.maximum(sums + _POOLED_ROWS * pooled, 0) / (sizes + _POOLED_ROWS), pooled)


def _between(deviations: np.ndarray, errors: np.ndarray, sizes: np.ndarray) -> float:
    """The variance of the series' true shares, by moments. The largest deviation alone does not show one."""
    if len(deviations) < 2:
        return 0.0
    excess = deviations**2 * len(deviations) / (len(deviations) - 1) - errors
    return max(float(np.average(np.minimum(excess, np.sort(excess)[-2]), weights=sizes)), 0.0)


def _matters(ladder: _Ladder, at: int) -> np.ndarray:
    return (np.abs(ladder.share[at] - 1) > _NEGLIGIBLE_BIAS) | (ladder.variance[at] > _NEGLIGIBLE_SD**2)


def _allowing(series: Series, history: History, name: str, ladder: _Ladder, at: int, ages: Ages) -> Series:
    steps = np.maximum(ages.steps(history.issues[-1] - history.kept), 0)
    if name not in series.columns or not (matters := _matters(ladder, at)[steps]).any():
        return series
    found = np.where(matters[:, None], np.column_stack([ladder.share[at, steps], ladder.variance[at, steps]]), [1, 0])
    return replace(series, revisions={**series.revisions, name: found})


def _summary(ladder: _Ladder, ages: Ages) -> list[dict[str, float]]:
    steps = range(1 + max(np.flatnonzero(_matters(ladder, -1)[:_MOST_AGES]), default=0))
    shares, sds = ladder.share[-1].tolist(), np.sqrt(ladder.variance[-1]).tolist()
    return [
        {"age": round(float(ages.youngest) + step * ages.unit, 9), "share": shares[step], "sd": sds[step]}
        for step in steps
    ]


def _of_newest(series: Series, name: str) -> np.ndarray:
    rows = np.flatnonzero(~np.isnan(series.values[:, series.columns.index(name)]))
    return series.revisions[name][rows[-1]] if name in series.revisions and len(rows) else np.array([1.0, 0.0])


def _in_words(name: str, series: list[Series]) -> str:
    share, variance = np.mean([_of_newest(own, name) for own in series if name in own.columns], axis=0)
    if abs(share - 1) <= _NEGLIGIBLE_BIAS and variance <= _NEGLIGIBLE_SD**2:
        return f"rows of {name} as old as the newest have hardly been revised"
    bias = "right" if abs(share - 1) <= _NEGLIGIBLE_BIAS else f"{abs(share - 1):.0%} {'low' if share < 1 else 'high'}"
    return (
        f"the newest rows of {name} are on average {bias}, give or take {share * variance**0.5:.0%}, to judge by "
        "earlier versions; this is allowed for"
    )
