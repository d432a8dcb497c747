"""The flow diagram as a picture: compartments in a row, with arcs for moves that skip or go back."""

from collections import defaultdict
from typing import Any

from epispec.compiler.derivation import Derivation
from epispec.report.diagram import boxes_and_arrows
from epispec.report.figures import BLUE, GREY, panels, plain

MOST_BOXES = 12
_REACH = 0.55


def plot_diagram(derivation: Derivation) -> Any:
    """None for a model with too many compartments to draw."""
    boxes, arrows = boxes_and_arrows(derivation)
    if len(boxes) > MOST_BOXES:
        return None
    figure, (axis,) = panels(1, "")
    place = {name: float(at) for at, name in enumerate(boxes)}
    frame = {"boxstyle": "round,pad=0.6", "facecolor": "#e4eef7", "edgecolor": BLUE}
    drawn = {
        name: axis.text(
            place[name], 0, plain(label), ha="center", va="center", fontsize=12, bbox=frame
        ).get_bbox_patch()
        for name, label in boxes.items()
    }
    names, height = defaultdict(list), 0.3
    for arrow in arrows:
        if arrow.source != arrow.target:
            names[arrow.source, arrow.target].append(arrow.name)
    for (source, target), own in names.items():
        if source is None or target is None:
            x = place[source or target or ""]
            outer = (x, _REACH if source is None else -_REACH)
            start, end = (outer, (x, 0.0)) if source is None else ((x, 0.0), outer)
            bend, label_at, height = 0.0, (x, 1.15 * outer[1]), max(height, 1.3 * _REACH)
        else:
            start, end, span = (place[source], 0.0), (place[target], 0.0), place[target] - place[source]
            bend = 0.0 if span == 1 else -0.4
            top = -bend * span / 2
            label_at, height = (start[0] + span / 2, top + (0.06 if span > 0 else -0.06)), max(height, abs(top) + 0.15)
        style = {"arrowstyle": "-|>", "color": GREY, "connectionstyle": f"arc3,rad={bend}"}
        axis.annotate(
            "", end, start, arrowprops={**style, "patchA": drawn.get(source or ""), "patchB": drawn.get(target or "")}
        )
        axis.text(*label_at, plain(", ".join(own)), ha="center", va="center", fontsize=9)
    axis.set(xlim=(-0.5, len(boxes) - 0.5), ylim=(-height, height), aspect="equal")
    axis.set_axis_off()
    figure.set_size_inches(1.9 * len(boxes), 3.8 * height + 0.1)
    return figure
