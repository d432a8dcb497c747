"""Profile likelihoods, with the intervals that they give."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from epispec.report.figures import BLUE, GREY, ORANGE, one_legend, panels, plain


def plot_profiles(curves: Mapping[str, tuple[np.ndarray, np.ndarray, np.ndarray]], cutoff: float) -> Figure:
    """Each curve has values, their deviances, and the reported interval's ends."""
    figure, axes = panels(len(curves), "")
    for (name, (values, deviances, ends)), axis in zip(curves.items(), axes, strict=False):
        axis.plot(values, deviances, color=BLUE, label="profile deviance")
        axis.axhline(cutoff, color=GREY, linestyle=":", label="chi-square cutoff")
        for end in ends[np.isfinite(ends)]:
            axis.axvline(end, color=ORANGE, linestyle="--", label="reported interval")
        axis.set(xlabel=plain(name), ylim=(0, 2.5 * cutoff))
    one_legend(figure)
    return figure
