"""The figures' common look."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

RED, BLUE, GREEN, PURPLE, BLACK, GREY = "#d55e00", "#0072b2", "#009e73", "#7b1fa2", "#000000", "#999999"


def panels(title: str, rows: int, columns: int, height: float = 3.0, **options: Any) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(3.4 * columns, 7), height * rows + 0.9), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).flat)


def outline(axes: Axes, region: Any, **style: Any) -> None:
    axes.plot(*np.vstack([region.boundary, region.boundary[:1]]).T, **{"linewidth": 1.3, **style})


def truth(axes: Axes, point: dict[str, float]) -> None:
    """Names the axes, and crosses them at the true values."""
    (x_name, x), (y_name, y) = point.items()
    axes.axvline(x, color=GREY, linestyle=":", label="true value")
    axes.axhline(y, color=GREY, linestyle=":")
    axes.set(xlabel=x_name, ylabel=y_name)
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=4)


def legend(figure: Figure, columns: int = 4) -> None:
    """One for all panels."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    place: Any = "outside lower center"  # which Matplotlib's type hints lack
    figure.legend(entries.values(), entries.keys(), loc=place, ncols=columns, frameon=False)


def png(figure: Figure) -> bytes:
    """With a palette, which makes the file several times smaller."""
    full, small = io.BytesIO(), io.BytesIO()
    figure.savefig(full, format="png", dpi=100)
    Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
    return small.getvalue()
