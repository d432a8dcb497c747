"""The pictures of a fit to many series: the data over the fitted curves, R(t), and each series' own estimates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from epispec.data.reading import runs_of
from epispec.estimators.base import Estimator
from epispec.estimators.problem import Problem
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.panels.findings import PanelFindings
from epispec.inference.panels.pasts import for_each_past
from epispec.report import figures, panel_text
from epispec.report.figures import BLUE
from epispec.report.panel import Panel, percent
from epispec.report.past_panels import PastPanels
from epispec.report.series_grid import MOST_TILES, Tile, data_grid, plot_grid, spread_over
from epispec.spec.types import RT

NOT_CONVERGED = "NOT CONVERGED: these are the values at which the search stopped, and not estimates"
_MOST_FORESTS = 6


@dataclass(frozen=True)
class SeriesTiles:
    observed: dict[str, Tile]  # by column
    reproduction: Tile | None


def tiles_of(estimator: Estimator, level: float, problem: Problem, fit: FittedModel | None) -> SeriesTiles:
    past, series = PastPanels(problem, estimator, fit, level), runs_of(problem.data)[0]
    span = (float(series.times[0] if len(series.times) > 1 else problem.model.start), float(series.times[-1]))

    def tile(panel: Panel) -> Tile:
        return Tile(series.label, panel, span, problem.origin)

    reproduction = past.unobserved().get(RT)
    observed = {name: tile(panel) for name, panel in past.observed().items()}
    return SeriesTiles(observed, tile(reproduction) if reproduction and reproduction.fitted else None)


def panel_tiles(fit: PanelFindings, labels: list[str] | None = None) -> dict[str, SeriesTiles]:
    return for_each_past(fit, partial(tiles_of, fit.request.estimator, fit.request.level), "plotting", labels)


def _observed(tiles: Mapping[str, SeriesTiles]) -> dict[str, dict[str, Tile]]:
    return {label: own.observed for label, own in tiles.items()}


def _title(fit: PanelFindings) -> str:
    title = f"{fit.panel.model.name}: fit by {fit.request.estimator.name}, {panel_text.how(fit)}"
    return title + f"\n{NOT_CONVERGED}" * (not fit.record.shared.converged)


def panel_figure(fit: PanelFindings, is_log: bool) -> Figure:
    labels = list(fit.series)
    tiles = panel_tiles(fit, [labels[at] for at in spread_over(len(labels))])
    return data_grid(_title(fit), fit.panel.model, _observed(tiles), len(labels), is_log)


def all_figures(fit: PanelFindings, is_log: bool) -> list[Figure]:
    """Every series has its place in one of them."""
    model, tiles = fit.panel.model, list(panel_tiles(fit).items())
    pages = [dict(tiles[first : first + MOST_TILES]) for first in range(0, len(tiles), MOST_TILES)]
    found = [data_grid(_title(fit), model, _observed(page), len(tiles), is_log) for page in pages]
    for page in pages:
        if reproduction := [own.reproduction for own in page.values() if own.reproduction]:
            found.append(plot_grid("R(t) in each series", model, reproduction, False))
    if fit.own_names and fit.record.shared.converged:
        found += [_forests(fit, list(page)) for page in pages]
    return found


def _forests(fit: PanelFindings, labels: list[str]) -> Figure:
    names = fit.own_names[:_MOST_FORESTS]
    title = f"Each series' own estimates, with {percent(fit.request.level)} intervals"
    figure = figures.blank(max(7, 2 + 2.4 * len(names)), 1.6 + 0.19 * len(labels), title)
    axes = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for name, axis in zip(names, axes, strict=True):
        value, _, lower, upper = np.array([fit.series[label].rows.get(name, np.full(4, np.nan)) for label in labels]).T
        axis.plot(value, np.arange(len(labels)), "o", color=BLUE, markersize=3.5)
        ends = np.concatenate([value, lower, upper])
        if len(ends := ends[np.isfinite(ends)]):
            is_wide = np.quantile(ends, 0.1) > 0 and np.quantile(ends, 0.9) > 30 * np.quantile(ends, 0.1)
            least = ends[ends > 0].min() if is_wide else ends.min()
            axis.hlines(
                np.arange(len(labels)), np.clip(lower, least, None), np.clip(upper, None, ends.max()), BLUE, lw=1
            )
            axis.set_xscale("log") if is_wide else axis.locator_params(axis="x", nbins=4)
        axis.set_title(figures.plain(name), fontsize=10)
        axis.spines[["top", "right"]].set_visible(False)
        axis.grid(axis="y", color="#e8e8e8", linewidth=0.6)
        axis.tick_params(labelsize=8)
    axes[0].set_yticks(np.arange(len(labels)), [figures.plain(label[:40]) for label in labels])
    axes[0].set_ylim(len(labels) - 0.4, -0.6)
    return figure
