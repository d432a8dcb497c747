"""What a forecast's picture shows: the recent past as fitted, the fan, and any later data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from epispec.data.events import Events
from epispec.data.reading import Data
from epispec.data.series import Counts, Series
from epispec.dynamics.clock import dates_of_times
from epispec.estimators.panels.panel import labels_of
from epispec.inference.forecasting.projection import SeriesForecast
from epispec.report.figures import ORANGE
from epispec.report.panel import Curve, Panel, Span, percent
from epispec.report.past_panels import PastPanels, counts_of_log, empty_panel, is_redundant, is_reproduction, points_of
from epispec.report.series_grid import Tile, data_grid, spread_over
from epispec.report.sheet import Sheet, plot_sheet

_PAST = 2.8  # times the future's length, which leaves that a quarter of the width
_FEWEST_ROWS = 3
_LATER_ROWS_OF_A_LOG = 40


@np.errstate(invalid="ignore")  # R(t) can be infinite
def _fan(times: np.ndarray, draws: np.ndarray, level: float) -> Curve:
    ends = {}
    for own in sorted({level, *(inner for inner in (0.8, 0.5) if inner < level)}, reverse=True):
        lower, upper = np.quantile(draws, [(1 - own) / 2, (1 + own) / 2], axis=0)
        ends[f"{percent(own)} band"] = (lower, upper)
    return Curve(times, np.median(draws, axis=0), "median", ends, ORANGE)


def _later_rows(forecast: SeriesForecast, uncut: Data | None) -> Series | None:
    """The series is known by its earlier rows, since one that has only later rows may come before it."""
    past, cut = forecast.past, forecast.problem.data
    count, now = len(past.times), past.times[-1]
    if isinstance(uncut, Events) and isinstance(cut, Events):
        for history in uncut.histories:
            if np.array_equal(history.times[history.times <= now], cut.histories[0].times) and history.until > now:
                times = np.linspace(now, min(history.until, forecast.times[-1]), _LATER_ROWS_OF_A_LOG + 1)[1:]
                return counts_of_log(forecast.problem.model, uncut, history, times)
    for series in uncut.series if isinstance(uncut, Counts) else ():
        if series.label == past.label and np.array_equal(series.values[:count], past.values, equal_nan=True):
            return series.rows(series.times > now)
    return None


def _span(past: np.ndarray, end: float) -> tuple[float, float]:
    recent = min(past[-1] - _PAST * (end - past[-1]), past[-_FEWEST_ROWS:][0])
    return float(past[past >= recent][0]), end


def _panels(forecast: SeriesForecast, uncut: Data | None, level: float) -> tuple[dict[str, Panel], list[str], Span]:
    """With the names of those that lead, and the span of time to show."""
    model = forecast.problem.model
    past = PastPanels(forecast.problem, forecast.fit.estimator, replace(forecast.fit, model=model), level)
    observed, hidden, later = past.observed(), past.unobserved(), _later_rows(forecast, uncut)
    asked_for = [name for name in forecast.names if name in model.shown_transitions]
    panels = {}
    for name in dict.fromkeys([*observed, *asked_for, *hidden, *forecast.names]):
        if name in forecast.names and not is_redundant(model, name):
            panel = observed.get(name) or hidden.get(name) or empty_panel(model, name)
            fan = _fan(forecast.times, forecast.values[..., forecast.names.index(name)], level)
            panels[name] = replace(panel, forecast=fan)
            if later and name in later.columns:
                panels[name] = replace(panels[name], later=points_of(later, name))
    leading = [name for name in panels if name in observed] or [name for name in panels if name in model.shown]
    return panels, leading, _span((past.series or forecast.past).times, float(forecast.times[-1]))


def forecast_figure(
    title: str, forecast: SeriesForecast, uncut: Data | None, level: float, log_scale: bool = False
) -> Figure:
    model, (panels, leading, span) = forecast.problem.model, _panels(forecast, uncut, level)
    sheet = Sheet(
        title + f"\nSeries {forecast.past.label}" * bool(getattr(forecast.problem.data, "by", None)),
        span,
        [panels.pop(name) for name in leading],
        [panel for name, panel in panels.items() if is_reproduction(name)],
        [],
        [panel for name, panel in panels.items() if not is_reproduction(name)],
        now=float(forecast.past.times[-1]),
    )
    return plot_sheet(sheet, model.time_unit, lambda t: dates_of_times(model, t, forecast.past.origin), log_scale)


def forecast_grid(
    title: str, forecasts: Sequence[SeriesForecast], uncut: Data | None, level: float, log_scale: bool = False
) -> Figure:
    labels, tiles = labels_of(own.past for own in forecasts), {}
    for at in spread_over(len(forecasts)):
        past, (panels, leading, span) = forecasts[at].past, _panels(forecasts[at], uncut, level)
        tiles[labels[at]] = {
            name: Tile(name, panels[name], span, past.origin, float(past.times[-1])) for name in leading
        }
    return data_grid(title, forecasts[0].problem.model, tiles, len(forecasts), log_scale)
