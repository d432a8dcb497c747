"""Lays out the panels of a fit or a forecast, so that their time axes line up."""

import math
import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from epispec.report import figures
from epispec.report.band_plot import draw_panel
from epispec.report.figures import BLACK, ORANGE, RED
from epispec.report.panel import Panel, Span

_MOST_OBSERVED = 12
_MOST_OTHERS = 9
_LONG = 60  # rows
_COLUMNS = 6  # of the grid, which panels span
_LETTERS_AN_INCH = 10


@dataclass(frozen=True)
class Sheet:
    """The sections, from the top. All show the same `span` of time."""

    title: str
    span: Span
    observed: Sequence[Panel]
    reproduction: Sequence[Panel]
    residuals: Sequence[Panel]
    others: Sequence[Panel]
    now: float | None = None  # where a forecast starts

    @property
    def is_long(self) -> bool:
        return any(np.count_nonzero(panel.data.times >= self.span[0]) > _LONG for panel in self.observed)

    def rows(self) -> Iterator[tuple[Sequence[Panel], int, float]]:
        """Each one's panels, how many it has room for, and its height in inches."""
        count = len(self.observed)
        across = 1 if count <= 3 else 2 if self.is_long or count == 4 else 3
        for panels, each, height in (
            (self.observed[:_MOST_OBSERVED], across, 3.3 if count == 1 else 2.5 if count == 2 else 2.1),
            (self.reproduction[:_MOST_OBSERVED], 1 if len(self.reproduction) < 3 else 3, 2.1),
            (self.residuals[:_MOST_OBSERVED], across if len(self.residuals) > 1 else 1, 1.45),
            (self.others[:_MOST_OTHERS], 2 if len(self.others) in (1, 2, 4) else 3, 1.7),
        ):
            for first in range(0, len(panels), each):
                yield panels[first : first + each], each, height

    def left_out(self) -> str:
        sections = (("columns", self.observed, _MOST_OBSERVED), ("other quantities", self.others, _MOST_OTHERS))
        parts = [f"{most} of {len(panels)} {what}" for what, panels, most in sections if len(panels) > most]
        return f"\nShowing {' and '.join(parts)}" * bool(parts)


def add_legend(figure: Figure) -> None:
    """A column for the data, and one for each colour: a line above its bands."""
    columns: dict[str, dict[str, Any]] = {BLACK: {}}
    axes: list[Any] = figure.axes
    for axis in axes:
        for handle, label in zip(*axis.get_legend_handles_labels(), strict=True):
            colour = to_hex(handle.get_color() if isinstance(handle, Line2D) else handle.get_facecolor()[0])
            columns.setdefault(BLACK if colour == RED else colour, {}).setdefault(label, handle)
    groups = [sorted(own.items(), key=lambda item: not isinstance(item[1], Line2D)) for own in columns.values() if own]
    if groups:
        depth, filler = max(map(len, groups)), ("", Line2D([], [], linestyle=""))
        labels, handles = zip(*(item for own in groups for item in [*own, *[filler] * (depth - len(own))]), strict=True)
        figure.legend(handles, labels, loc="outside lower center", ncols=len(groups), frameon=False, fontsize=9)


def _mark_start(axis: Any, start: Any, text: str) -> None:
    at = (float(axis.convert_xunits(start)), 1)
    axis.annotate(text, at, (0, 4), axis.get_xaxis_transform(), "offset points", ha="center", color=ORANGE, size=9)


def plot_sheet(sheet: Sheet, unit: str, dates_of: Callable[[np.ndarray], np.ndarray | None], is_log: bool) -> Figure:
    margin = 0.015 * (sheet.span[1] - sheet.span[0]) or 1
    limits = np.array([sheet.span[0] - margin, sheet.span[1] + margin])
    is_dated = dates_of(limits) is not None

    def clock(times: np.ndarray) -> np.ndarray:
        return dates if is_dated and (dates := dates_of(times)) is not None else times

    rows, width = list(sheet.rows()), 11 if sheet.is_long else 9
    lines = (sheet.title + sheet.left_out()).splitlines()
    lines = [part for line in lines for part in textwrap.wrap(line, _LETTERS_AN_INCH * width, max_lines=2)]
    heights = [height for *_, height in rows]
    figure = figures.blank(width, sum(heights) + 0.9 + 0.22 * len(lines), "\n".join(lines))
    grid = figure.add_gridspec(len(rows), _COLUMNS, height_ratios=[height - 0.6 for height in heights])
    for row, (panels, each, height) in enumerate(rows):
        is_last = row + 1 == len(rows) or rows[row + 1][1] != each
        for place, panel in enumerate(panels):
            axis = figure.add_subplot(grid[row, place * _COLUMNS // each : (place + 1) * _COLUMNS // each])
            axis.set_xlim(*clock(limits))
            figures.time_axis(axis, clock(limits), unit, math.ceil(1.2 * width / each) + (each > 2))
            axis.set_xlabel(axis.get_xlabel() if is_last else "", fontsize=9)
            draw_panel(axis, panel, clock, sheet.span, is_log, (width / each, height), sheet.now)
    if sheet.now is not None:
        start = clock(np.array([sheet.now]))[0]
        when = str(start)[:10] if is_dated else f"t = {sheet.now:g}"
        if rows[0][1] == 1 and (sheet.now - limits[0]) / np.ptp(limits) * width > 1.5 + len(rows[0][0][0].title) / 10:
            _mark_start(figure.axes[0], start, f"forecast from {when}")
        else:  # it would run into the panel's title
            figure.suptitle(f"{figure.get_suptitle()}\nThe grey line marks the start, {when}")
    add_legend(figure)
    return figure
