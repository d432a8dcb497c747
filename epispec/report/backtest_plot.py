"""A backtest's picture: the truth with the fans from the origins, above the scores."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epispec.data.hub_format import EVERYWHERE
from epispec.inference.scoring.backtesting import Season
from epispec.inference.scoring.evaluation import Evaluation
from epispec.inference.scoring.hub_table import Fan
from epispec.report import figures, ticks
from epispec.report.figures import BLACK, ORANGE
from epispec.report.panel import percent
from epispec.report.score_plot import ROW_HEIGHT, WIDTH, add_legend, draw_scores, score_rows, short_label

_MOST_PLACES = 12
_PAST = 0.2  # of the forecasts' span, shown before them
_ROOM, _LOG_ROOM = 1.8, 10  # above the truth, before a band is cut


def _fans_by_place(season: Season) -> dict[str, list[Fan]]:
    fans: dict[str, list[Fan]] = {}
    for fan in (fan for own in season.rounds for fan in own.fans):
        fans.setdefault(fan.location, []).append(fan)
    return {place: own for place, own in fans.items() if place not in season.excluded} or fans


def _chosen(places: Sequence[str], season: Season, scores: dict[str, float]) -> list[str]:
    """Of many: from the largest to the smallest, evenly, and the one with the worst score."""
    if len(places) <= _MOST_PLACES:
        return list(places)
    sizes = season.truth.groupby("location")["truth"].mean()
    ranked = sorted(places, key=lambda place: -sizes.get(place, 0))
    worst = max(ranked, key=lambda place: scores.get(place, 0))
    others = [place for place in ranked if place != worst]
    kept = {worst, *(others[at] for at in np.linspace(0, len(others) - 1, _MOST_PLACES - 1).round().astype(int))}
    return [place for place in ranked if place in kept]


def _apart(fans: Sequence[Fan]) -> list[Fan]:
    """Those that do not cover one another."""
    kept = [fans[0]]
    for fan in fans[1:]:
        kept += [fan] * bool(fan.grid.stamps(fan.steps)[0] > kept[-1].grid.stamps(kept[-1].steps)[-1])
    return kept


def _bands(levels: Sequence[float]) -> list[tuple[int, int]]:
    """The central intervals that are nearest to 95% and 50%."""
    pairs = [
        (a, b) for a, low in enumerate(levels) for b, high in enumerate(levels) if a < b and math.isclose(low + high, 1)
    ]
    nearest = (min(pairs, key=lambda pair: abs(levels[pair[0]] - low)) for low in (0.025, 0.25) if pairs)
    return list(dict.fromkeys(nearest))


def _draw_fan(axis: Any, fan: Fan, levels: Sequence[float]) -> None:
    times, quantiles = fan.grid.stamps(fan.steps), fan.quantiles
    if len(times) == 1:  # a band needs some width
        half = (fan.grid.stamps(fan.steps + 1) - times) / 4
        times, quantiles = np.concatenate([times - half, times + half]), quantiles.repeat(2, axis=0)
    for (low, high), alpha in zip(_bands(levels), (0.2, 0.4), strict=False):
        label = f"{percent(levels[high] - levels[low])} band"
        axis.fill_between(times, *quantiles.T[[low, high]], color=ORANGE, alpha=alpha, linewidth=0, label=label)
    middle = int(np.argmin(np.abs(np.subtract(levels, 0.5))))
    label = "median" if levels[middle] == 0.5 else f"{percent(levels[middle])} quantile"
    axis.plot(times, quantiles[:, middle], color=ORANGE, linewidth=1.6, label=label)


def _draw_place(axis: Any, truth: Any, fans: Sequence[Fan], levels: Sequence[float], log_scale: bool) -> None:
    axis.plot(
        truth["target_end_date"],
        truth["truth"],
        ".-",
        color=BLACK,
        linewidth=0.6,
        markersize=4,
        label="truth",
        zorder=3,
    )
    for fan in fans:
        _draw_fan(axis, fan, levels)
    lowest, highest = axis.dataLim.intervaly
    # Some of each fan stays in view, however far it is from the truth.
    needed = max(truth["truth"].max() if len(truth) else 0, *(fan.quantiles[0, 0] for fan in fans)) or highest
    if log_scale:
        positive = truth["truth"][truth["truth"] > 0]
        ticks.log_scale(axis, 10.0 ** math.floor(math.log10(min(positive.min(), 1))) if len(positive) else 1, 4)
        axis.set_ylim(
            0.8 * max(lowest, truth["truth"].min() / 4 if len(truth) else 0),
            1.2 * min(highest, _LOG_ROOM * needed) or 1,
        )
    else:
        axis.set_ylim(min(lowest, 0), 1.04 * min(highest, max(_ROOM * needed, 5)) or 1)


def backtest_figure(title: str, season: Season, evaluation: Evaluation, unit: str, log_scale: bool) -> Figure:
    fans, means = _fans_by_place(season), evaluation.means(["location"]).dropna(subset="relative_wis_log")
    scores = dict(zip(means["location"], means["relative_wis_log"], strict=True))
    shown = {place: _apart(fans[place]) for place in _chosen(list(fans), season, scores)}
    times = np.concatenate([fan.grid.stamps(np.append(0, fan.steps)) for place in shown for fan in fans[place]])
    first, last = times.min() - _PAST * np.ptp(times), times.max() + np.ptp(times) / 25
    remarks = ["Fans that would overlap are left out"] * any(
        len(own) < len(fans[place]) for place, own in shown.items()
    )
    if len(shown) < len(fans):
        remarks.insert(
            0, f"{len(shown)} of {len(fans)} places, from the largest to the smallest, with the one that scored worst"
        )
    columns = 1 if len(shown) == 1 else 2 if len(shown) <= 4 else 3
    rows, below = math.ceil(len(shown) / columns), score_rows(evaluation)
    heights = [rows * (3.2, 2.3, 1.9)[columns - 1] + 0.7, ROW_HEIGHT * below + 0.5][: 1 + bool(below)]
    figure = figures.blank(WIDTH, sum(heights) + 0.4, title)
    parts: Any = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if remarks:
        parts[0].suptitle(". ".join(remarks), fontsize=9)
    for position, (place, own) in enumerate(shown.items()):
        axis, truth = parts[0].add_subplot(rows, columns, position + 1), season.truth[season.truth["location"] == place]
        axis.set_xlim(first, last)
        figures.time_axis(axis, times, unit, (10, 6, 5)[columns - 1])
        axis.set_xlabel(axis.get_xlabel() if position >= len(shown) - columns else "", fontsize=9)
        _draw_place(axis, truth[truth["target_end_date"].between(first, last)], own, season.levels, log_scale)
        name = short_label(place if len(fans) > 1 or place != EVERYWHERE else season.target.name, 28)
        axis.set_title(
            name + (f" (relative log score {scores[place]:.2f})" if place in scores else ""), size=10, loc="left"
        )
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=9)
    add_legend(parts[0])
    if below:
        draw_scores(parts[1], evaluation)
    return figure
