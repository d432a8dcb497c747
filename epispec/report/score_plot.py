"""The panels of scores: by horizon, by origin and by place, and the intervals' coverage."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from epispec.inference.scoring.evaluation import Evaluation, width_of
from epispec.inference.scoring.matching import GROUP
from epispec.report import figures, ticks
from epispec.report.figures import BLACK, BLUE, GREEN, GREY, ORANGE, RED, plain
from epispec.report.score_text import group_name

WIDTH = 11
ROW_HEIGHT = 2.7

_COLOURS = (BLUE, ORANGE, GREEN, RED, "#762a83", BLACK)
_MOST_PLACES = 70
_LONGEST_LABEL = 16
_MEASURE = "WIS of log(1 + x)"


def short_label(text: str, most: int = _LONGEST_LABEL) -> str:
    shown = "".join(letter if letter.isprintable() else " " for letter in text)
    return plain(shown if len(shown) <= most else f"{shown[: most - 1]}…")


def add_legend(figure: Any) -> None:
    """Below a figure, or below a part of one."""
    entries = {
        label: handle for axis in figure.axes for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 4), frameon=False, fontsize=9
    )


def score_rows(evaluation: Evaluation) -> int:
    """How many rows of panels `draw_scores` takes."""
    return min(evaluation.each["location"].nunique(), 2)


class _Panels:
    """Draws the models that score best, where there are too many for all."""

    def __init__(self, evaluation: Evaluation) -> None:
        self.evaluation, self.overall = evaluation, evaluation.means().sort_values("wis_log", kind="stable")
        self.groups = list(self.overall[GROUP].itertuples(index=False, name=None))[: len(_COLOURS)]
        # Other models have other targets, and so other scores of the baseline.
        self.shows_baseline = evaluation.has_baseline and len(self.groups) == 1

    def _means(self, key: str) -> list[tuple[Any, dict[str, Any]]]:
        means = dict(list(self.evaluation.means([key]).groupby(GROUP)))
        return [
            (means[group], {"color": colour, "label": f" {short_label(group_name(*group), 40)}"})  # as _ would hide it
            for group, colour in zip(self.groups, _COLOURS, strict=False)
        ]

    def along(self, axis: Any, key: str, title: str) -> None:
        for means, style in self._means(key):
            axis.plot(means[key], means["wis_log"], marker="o", markersize=3.5, **style)
            if self.shows_baseline:
                axis.plot(means[key], means["baseline_wis_log"], "o--", markersize=3, color=GREY, label="baseline")
        axis.set(title=title, ylabel=_MEASURE, ylim=(0, 1.08 * axis.dataLim.y1 or 1))
        at = np.unique(self.evaluation.each[key].to_numpy())
        if len(at) == 1:
            margin = np.timedelta64(3, "D") if at.dtype.kind == "M" else 1
            axis.set_xlim(at[0] - margin, at[0] + margin)
        if at.dtype.kind == "M":
            ticks.date_scale(axis, 5)
        else:
            axis.xaxis.set_major_locator(MaxNLocator(6, integer=True))

    def coverage(self, axis: Any) -> None:
        names = self.evaluation.coverages
        axis.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
        for (_, row), colour in zip(self.overall.iterrows(), _COLOURS, strict=False):
            held = row[names].astype(float).dropna()
            axis.plot(
                [width_of(name) / 100 for name in held.index], held, "o-", markersize=3.5, color=colour, clip_on=False
            )
        axis.set(title="Coverage", xlabel="interval", ylabel="share that held the truth", xlim=(0, 1), ylim=(0, 1))
        for own in (axis.xaxis, axis.yaxis):
            own.set_major_formatter(PercentFormatter(1, 0))

    def places(self, axis: Any) -> None:
        measure = "relative_wis_log" if self.evaluation.has_baseline else "wis_log"
        tables = self._means("location")
        order = self.evaluation.means(["location"]).groupby("location")[measure].mean().sort_values().index
        for means, style in tables:
            heights = means.set_index("location")[measure].reindex(order)
            axis.plot(range(len(order)), heights, "o", markersize=5 if len(order) <= _MOST_PLACES else 2, **style)
        if self.evaluation.has_baseline:
            axis.axhline(1, linestyle="--", color=GREY, label="baseline")
        named = np.unique(np.linspace(0, len(order) - 1, min(len(order), _MOST_PLACES)).round().astype(int))
        labels = [short_label(order[at]) for at in named]
        is_tight = len(labels) * max(map(len, labels)) > 110
        axis.set_xticks(named, labels, rotation=90 * is_tight, fontsize=8 if len(labels) > 20 else 9)
        axis.grid(axis="x", color="#eeeeee")
        label = "relative to the baseline,\non log(1 + x)" if self.evaluation.has_baseline else _MEASURE
        top = axis.dataLim.y1 if np.isfinite(axis.dataLim.y1) else 1
        axis.set(title="By place", ylabel=label, xlim=(-0.7, len(order) - 0.3), ylim=(0, 1.08 * top or 1))


def draw_scores(figure: Any, evaluation: Evaluation) -> None:
    """On a figure, or on a part of one."""
    panels, grid = _Panels(evaluation), figure.add_gridspec(score_rows(evaluation), 3)
    panels.along(figure.add_subplot(grid[0, 0]), "horizon", "By horizon")
    panels.along(figure.add_subplot(grid[0, 1]), "reference_date", "By origin")
    panels.coverage(figure.add_subplot(grid[0, 2]))
    if score_rows(evaluation) > 1:
        panels.places(figure.add_subplot(grid[1, :]))
    for axis in figure.axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.title.set_fontsize(10)
        axis.tick_params(axis="y", labelsize=9)
    add_legend(figure)


def score_figure(evaluation: Evaluation) -> Figure:
    count = len(evaluation.means())
    title = f"Scores of {len(evaluation.each):,} forecasts; lower is better"
    title += f" (the best {len(_COLOURS)} of {count} models and targets)" * (count > len(_COLOURS))
    figure = figures.blank(WIDTH, ROW_HEIGHT * score_rows(evaluation) + 1, title)
    draw_scores(figure, evaluation)
    return figure
