"""Panels of data, with a line and its bands: for fits and for forecasts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.figure import Figure

from epispec.report import figures
from epispec.report.figures import BLACK, BLUE, GREY, ORANGE


@dataclass(frozen=True)
class Band:
    times: np.ndarray
    line: np.ndarray
    label: str
    ends: Mapping[str, tuple[np.ndarray, np.ndarray]]  # the widest first


@dataclass
class Panel:
    title: str
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    values: np.ndarray = field(default_factory=lambda: np.empty(0))
    band: Band | None = None
    is_residual: bool = False


def plot_panels(
    title: str, panels: Sequence[Panel], unit: str, dates_of: Callable[[np.ndarray], np.ndarray | None]
) -> Figure:
    def clock(times: np.ndarray) -> np.ndarray:
        dates = dates_of(times)
        return times if dates is None else dates

    figure, axes = figures.panels(len(panels), title)
    for panel, axis in zip(panels, axes, strict=False):
        if band := panel.band:
            for depth, (label, ends) in enumerate(band.ends.items()):
                figures.band(axis, clock(band.times), *ends, label, 0.15 + 0.1 * depth)
            axis.plot(clock(band.times), band.line, "o" if len(band.times) == 1 else "-", color=BLUE, label=band.label)
        if panel.is_residual:
            for level, style in ((-1.96, ":"), (0, "-"), (1.96, ":")):
                axis.axhline(level, color=GREY, linestyle=style, linewidth=0.8)
        if len(panel.times):
            colour, label = (ORANGE, "") if panel.is_residual else (BLACK, "data")
            size = 3.5 if len(panel.times) < 150 else 1.2
            axis.plot(clock(panel.times), panel.values, "o", markersize=size, color=colour, label=label or None)
        axis.set_title(figures.plain(panel.title))
        figures.time_axis(axis, clock(panel.times), unit)
    figures.one_legend(figure)
    return figure
