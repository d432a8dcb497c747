"""Joint confidence regions of two quantities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epispec.errors import InputError
from epispec.inference.uncertainty.kinds import REGIONS
from epispec.inference.uncertainty.regions import JointRegion
from epispec.report.figures import BLACK, BLUE, GREEN, ORANGE, RED, one_legend, panels, plain
from epispec.report.fit_text import region_title


def draw_regions(axis: Any, regions: Mapping[str, JointRegion], centre_label: str) -> None:
    for (label, region), colour, style in zip(regions.items(), (BLUE, ORANGE, GREEN), ("-", "--", ":"), strict=False):
        if region.boundary is None:
            raise InputError("E200", "only a region of two quantities can be drawn", "Name two, as in --region R0,d.")
        closed = np.vstack([region.boundary, region.boundary[:1]]).T
        axis.plot(*closed, color=colour, linestyle=style, label=plain(label))
        axis.fill(*closed, color=colour, alpha=0.1)
    axis.plot(*region.centre, "+", color=BLACK, markersize=10, label=centre_label)
    if region.point:
        axis.plot(*region.point.values(), "o", color=RED, label="given point")
    axis.set(xlabel=plain(region.names[0]), ylabel=plain(region.names[1]))


def plot_region(region: JointRegion) -> Figure:
    return plot_regions(region_title(region), {REGIONS[region.kind]: region}, "estimate")


def plot_regions(title: str, regions: Mapping[str, JointRegion], centre_label: str) -> Figure:
    figure, (axis,) = panels(1, title)
    draw_regions(axis, regions, centre_label)
    one_legend(figure)
    return figure
