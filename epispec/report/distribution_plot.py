"""A histogram for each quantity."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epispec.report.figures import BLACK, BLUE, ORANGE, one_legend, panels, plain


def plot_distributions(title: str, names: Sequence[str], samples: np.ndarray, marks: Mapping[str, Any]) -> Figure:
    """`samples[draw, quantity]`. Each mark has a value, or several, for each quantity. Far outliers are not drawn."""
    figure, axes = panels(len(names), title)
    for at, axis in enumerate(axes):
        finite = samples[np.isfinite(samples[:, at]), at]
        if len(finite):
            low, high = np.quantile(finite, [0.02, 0.98])
            shown = finite[np.abs(finite - (low + high) / 2) <= 1.5 * (high - low)]
            axis.hist(shown, bins=min(40, 5 + len(shown) // 15), color=BLUE, alpha=0.7)
        for (label, values), colour, style in zip(marks.items(), (ORANGE, BLACK), ("-", ":"), strict=False):
            for value in np.atleast_1d(values[at]):
                axis.axvline(value, color=colour, linestyle=style, label=label)
        axis.set(title=plain(names[at]), yticks=[])
        axis.spines["left"].set_visible(False)
    one_legend(figure)
    return figure
