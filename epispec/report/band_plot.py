"""Draws one panel over time: the data, the fitted curve and the forecast, with their bands."""

from collections.abc import Callable
from typing import Any

import numpy as np

from epispec.report import figures, heights, ticks
from epispec.report.figures import BLACK, GREY, RED
from epispec.report.panel import Curve, Panel, Points, Span

Clock = Callable[[np.ndarray], np.ndarray]  # times as the axis has them: dates, if there are any

_MARGIN = 0.05
_MANY_POINTS = 3000


def _draw_curve(axis: Any, curve: Curve, clock: Clock, span: Span, is_named: bool = True) -> None:
    times, line, ends = curve.times, curve.line, curve.ends
    if len(known := np.flatnonzero(np.isfinite(line))) == 1:  # a lone value gets a box
        rows = known.repeat(2)
        times, line = times[rows] + np.array([-0.01, 0.01]) * (span[1] - span[0]), line[rows]
        ends = {label: (lower[rows], upper[rows]) for label, (lower, upper) in ends.items()}
    style = {"color": curve.colour, "rasterized": len(times) > _MANY_POINTS}
    for depth, (label, (lower, upper)) in enumerate(ends.items()):
        if np.any(upper > lower):
            name = label if is_named else None
            axis.fill_between(clock(times), lower, upper, alpha=0.2 + 0.07 * depth, linewidth=0, label=name, **style)
    axis.plot(clock(times), line, linewidth=1.5, label=curve.label if is_named else None, **style)


@np.errstate(all="ignore")
def _first_step(panel: Panel, start: float) -> Curve | None:
    """Opens the fan from where the past ends. Its first time can be a good part of the width away."""
    fan, fitted = panel.forecast, panel.fitted
    if panel.is_exact and len(panel.data.times):
        now, (lower, middle, upper) = panel.data.times[-1], panel.data.values[-1:].repeat(3)
    elif fitted and len(fitted.times):
        now, lower, middle, upper = (own[-1] for own in (fitted.times, fitted.widest[0], fitted.line, fitted.widest[1]))
    else:
        return None
    if fan is None or now < start or np.isfinite(fan.line).sum() < 2:
        return None

    def joined(end: float, before: float, widest: float) -> np.ndarray:
        """An inner band takes the same share of the widest at both times."""
        assert fan is not None
        return np.array([middle + np.nan_to_num((before - middle) * (end - fan.line[0]) / (widest - fan.line[0])), end])

    ends = {
        label: (joined(own[0][0], lower, fan.widest[0][0]), joined(own[1][0], upper, fan.widest[1][0]))
        for label, own in fan.ends.items()
    }
    return Curve(np.array([now, fan.times[0]]), np.array([middle, fan.line[0]]), "", ends, fan.colour)


def _draw_points(axis: Any, panel: Panel, clock: Clock, span: Span, width: float) -> None:
    count = sum(len(own.within(span).times) for own in (panel.data, panel.later))
    size = float(np.clip(36 * width / max(count, 1), 2.3 if count < 1000 else 1.5, 4.5 if width > 4 else 3.5))
    styles: list[tuple[Points, str | None, dict[str, Any]]] = [
        (panel.data, None if panel.cutoff else "data", {"color": BLACK, "markersize": size, "markeredgewidth": 0}),
        (panel.outliers, "taken as an outlier", {"color": RED, "marker": "x", "markersize": 5.5, "mew": 1.4}),
        (panel.later, "later data, not fitted", {"color": BLACK, "markersize": size + 0.5, "mfc": "white", "mew": 0.9}),
    ]
    for points, label, style in styles:
        if len((points := points.within(span)).times):
            style = {"marker": "o", "linestyle": "", "rasterized": count > _MANY_POINTS, **style}
            axis.plot(clock(points.times), points.values, label=label, **style)


def _set_scale(axis: Any, panel: Panel, span: Span, is_log: bool, height: float) -> None:
    if not len(needed := heights.heights_of(panel, span)[0]):
        return
    if is_log and panel.is_amount and needed.max() >= 0:
        ticks.log_scale(axis, heights.log_floor(panel, span), 7 if height > 2 else 4)
        axis.set_ylabel("log scale", color=GREY, fontsize=8)
        ends = heights.log_limits(panel, span)
    else:
        ends = heights.even_limits(panel, span)
    scale = axis.yaxis.get_transform()
    bottom, top = scale.transform(np.array(ends, dtype=float))
    margin = _MARGIN * (top - bottom) if top - bottom > 1e-9 * abs(top) else _MARGIN * abs(top) or 1
    axis.set_ylim(scale.inverted().transform(np.array([bottom - margin, top + margin])))


def _mark_what_is_cut(axis: Any, panel: Panel, clock: Clock, span: Span) -> None:
    (bottom, top), outliers = axis.get_ylim(), panel.outliers.within(span)
    for beyond, edge, marker in ((outliers.values > top, top, "^"), (outliers.values < bottom, bottom, "v")):
        if beyond.any():
            times, label = clock(outliers.times[beyond]), "outlier, off the scale"
            axis.plot(times, np.full(len(times), edge), marker, color=RED, markersize=5, clip_on=False, label=label)
    if fan := panel.forecast:
        highest = {"median": np.fmax.reduce(fan.line), "band": np.fmax.reduce(fan.widest[1])}
        cut = [f"{name} up to {ticks.short_number(float(f'{own:.2g}'))}" for name, own in highest.items() if own > top]
        if cut:
            axis.text(0.02, 0.98, ", ".join(cut), transform=axis.transAxes, va="top", size=8, color=fan.colour)


def draw_panel(
    axis: Any, panel: Panel, clock: Clock, span: Span, is_log: bool, size: tuple[float, float], now: float | None
) -> None:
    """`size` is in inches, with the labels. `now` is where a forecast starts."""
    axis.set_title(figures.plain(panel.title), fontsize=11 if size[0] > 4 else 9.5, x=0, ha="left")
    axis.spines[["top", "right"]].set_visible(False)
    axis.tick_params(labelsize=9 if size[0] > 4 else 8)
    if panel.cutoff:
        for height, style in ((-panel.cutoff, ":"), (0, "-"), (panel.cutoff, ":")):
            axis.axhline(height, color=GREY, linestyle=style, linewidth=0.9)
    else:
        axis.grid(axis="y", color="#e8e8e8", linewidth=0.6)
        axis.set_axisbelow(True)
    if panel.reference is not None:
        axis.axhline(panel.reference, color=BLACK, linestyle="--", linewidth=0.8)
    for curve in filter(None, (panel.fitted, panel.forecast)):
        _draw_curve(axis, curve, clock, span)
    if now is not None:
        axis.axvline(clock(np.array([now]))[0], color=GREY, linewidth=1, zorder=1)
        if step := _first_step(panel, now):
            _draw_curve(axis, step, clock, span, is_named=False)
    _draw_points(axis, panel, clock, span, size[0])
    _set_scale(axis, panel, span, is_log, size[1])
    _mark_what_is_cut(axis, panel, clock, span)
