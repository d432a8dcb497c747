"""A table as it was read."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epispec.report.figures import one_legend, panels, plain, time_axis


def plot_table(title: str, frame: Any, unit: str) -> Figure:
    """A panel for each column of counts, or for the running total of each kind of event."""
    clock, kind = (
        "date" if "date" in frame else "time",
        next((name for name in ("transition", "to") if name in frame), None),
    )
    names = list(frame[kind].unique()) if kind else [name for name in frame if name not in ("run", "time", "date")]
    figure, axes = panels(max(len(names), 1), title)
    for name, axis in zip(names, axes, strict=False):
        for _, run in frame.groupby(frame["run"] if "run" in frame else np.zeros(len(frame))):
            values = (run[kind] == name).cumsum() if kind else run[name].astype(float)
            axis.plot(run[clock], values, "-" if kind else ".-", linewidth=0.8)
        axis.set_title(plain(f"{kind} {name}, in all" if kind else name))
        time_axis(axis, frame[clock].to_numpy(), unit)
    one_legend(figure)
    return figure
