"""Simulated paths, their bands and the ODE, a panel for each column."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from epispec.report.figures import BLUE, GREY, ORANGE, band, one_legend, panels, plain, time_axis

MOST_PATHS = 30


def plot_paths(
    title: str,
    names: Sequence[str],
    times: np.ndarray,
    unit: str,
    paths: np.ndarray | None = None,
    quantiles: np.ndarray | None = None,
    ode: np.ndarray | None = None,
) -> Figure:
    """`paths` is [run, time, column], `quantiles` [2.5% 25% 50% 75% 97.5%, time, column], `ode` [time, column]."""
    figure, axes = panels(len(names), title)
    for column, axis in enumerate(axes):
        if paths is not None:
            faint = len(paths) > 3
            style = {"color": GREY, "linewidth": 0.6, "alpha": 0.5} if faint else {"color": BLUE, "linewidth": 1.2}
            axis.plot(times, paths[:MOST_PATHS, :, column].T, **style)[0].set_label("runs" if len(paths) > 1 else "run")
        if quantiles is not None:
            band(axis, times, quantiles[0, :, column], quantiles[4, :, column], "95% band", 0.15)
            band(axis, times, quantiles[1, :, column], quantiles[3, :, column], "50% band", 0.3)
            axis.plot(times, quantiles[2, :, column], color=BLUE, label="median")
        if ode is not None and column < ode.shape[1]:
            axis.plot(times, ode[:, column], color=ORANGE, linestyle="--", label="ODE")
        axis.set_title(plain(names[column]))
        time_axis(axis, times, unit)
    one_legend(figure)
    return figure
