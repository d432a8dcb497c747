"""What all plots share. Figures are made without pyplot, so they need no display and leave no global state."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epispec.errors import InputError, Place
from epispec.report import ticks
from epispec.support.files import PathLike, replacing

BLUE, ORANGE, GREEN, RED, GREY, BLACK = "#2166ac", "#d9730d", "#1b7837", "#b2182b", "#8c8c8c", "#1a1a1a"
MOST_PANELS = 24
FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Notebooks show a figure by themselves only once pyplot has been imported."""
        return picture(self, "png")


def plain(text: str) -> str:
    """Text that Matplotlib will not read as mathematics."""
    return text.replace("$", r"\$")


def blank(width: float, height: float, title: str) -> Figure:
    figure = _Figure(figsize=(width, height), dpi=110, layout="constrained")
    figure.suptitle(plain(title))
    return figure


def panels(count: int, title: str, columns: int | None = None) -> tuple[Figure, list[Any]]:
    shown = min(count, MOST_PANELS)
    columns = min(shown, columns or (2 if shown == 4 else 3 if shown <= 9 else 4))
    rows = math.ceil(shown / columns)
    title += f" (first {shown} of {count} panels)" * (shown < count)
    figure = blank(max(6.5, 3.9 * columns), max(3.8, 0.9 + 2.7 * rows), title)
    axes = [figure.add_subplot(rows, columns, position + 1) for position in range(shown)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return figure, axes


def time_axis(axis: Any, times: np.ndarray, unit: str, most_ticks: int = 5) -> None:
    """The ticks of a panel over time, on both its axes."""
    ticks.plain_scale(axis)
    if times.dtype.kind == "M":
        ticks.date_scale(axis, most_ticks)
    else:
        ticks.time_scale(axis, most_ticks + 1)
        axis.set_xlabel(plain(f"time ({unit})"))


def band(axis: Any, times: np.ndarray, lower: np.ndarray, upper: np.ndarray, label: str, alpha: float = 0.2) -> None:
    axis.fill_between(times, lower, upper, color=BLUE, alpha=alpha, linewidth=0, label=label)


def one_legend(figure: Any) -> None:
    entries: dict[str, Any] = {}
    for axis in figure.axes:
        handles, labels = axis.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(),
            entries,
            loc="outside lower center",
            ncols=min(len(entries), 4 + (figure.get_figwidth() > 7)),
            frameon=False,
        )


def picture(figure: Figure, format: str) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format=format)
    return content.getvalue()


def format_of(file: PathLike) -> str:
    format = Path(file).suffix.lower().lstrip(".")
    if format not in FORMATS:
        raise InputError("E200", "that is not a picture's name", "End it in .png, .svg or .pdf.", Place(str(file)))
    return format


def finish(figure: Figure, file: PathLike | None) -> Figure:
    if file is not None:
        content = picture(figure, format_of(file))
        with replacing(file) as sink:
            sink.write(content)
    return figure
