"""What a fit's picture shows: the data against runs of the fitted model, the hidden compartments, and residuals."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from epispec.data.reading import runs_of, with_runs
from epispec.data.series import Counts
from epispec.dynamics.clock import dates_of_times
from epispec.errors import EpispecError
from epispec.estimators.problem import Problem
from epispec.inference.fitting import Findings
from epispec.inference.replicates import DIED_OUT, Replicator
from epispec.inference.trajectories.states import Trajectories
from epispec.inference.uncertainty.analysis import Analysis
from epispec.report.band_plot import Band, Panel, plot_panels

_RUNS = 300
_MOST_HIDDEN = 8
_MOST_SHOWN = 15
_MOST_POINTS = 3000


def _fitted_runs(problem: Problem, analysis: Analysis) -> np.ndarray | None:
    """[run, row, column] for one series, without runs that died out early. None where no simulator can give them."""
    fitted = problem.model.at(analysis.estimate.theta)
    for simulator in (None, "diffusion"):  # the second is for counts that are not whole
        try:
            replicator = Replicator.like(problem, fitted, analysis.estimator, simulator, None, 0, runs=_RUNS)
            copies, sizes = replicator.draw(range(_RUNS))
        except EpispecError:
            continue
        took_off = sizes >= DIED_OUT * np.sort(sizes)[_RUNS * 9 // 10]
        return np.array([runs_of(copy)[0].values for copy in copies])[took_off]
    return None


def _count_panels(analysis: Analysis, data: Counts) -> list[Panel]:
    series, panels = data.series[0], []
    runs = _fitted_runs(replace(analysis.problem, data=with_runs(data, [series])), analysis)
    for column, name in enumerate(series.columns):
        if (recorded := ~np.isnan(series.values[:, column])).any():
            panel = Panel(name, series.times[recorded], series.values[recorded, column])
            if runs is not None:
                kept = recorded[-runs.shape[1] :]
                times, own = series.times[-runs.shape[1] :][kept], runs[:, kept, column]
                low, lower, median, upper, high = np.quantile(own, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
                bands = {"95% band": (low, high), "50% band": (lower, upper)}
                panel.band = Band(times, median, "fitted model", bands)
            panels.append(panel)
    return panels[:_MOST_SHOWN]


def _event_panels(table: dict[str, np.ndarray]) -> list[Panel]:
    panels = []
    for name in list(dict.fromkeys(table["name"][table["run"] == 0].tolist()))[:_MOST_SHOWN]:
        rows = _thinned(np.flatnonzero((table["run"] == 0) & (table["name"] == name)))
        times, expected = table["time"][rows], table["expected"][rows]
        ends = {"95% band": (np.maximum(expected - 1.96 * np.sqrt(expected), 0), expected + 1.96 * np.sqrt(expected))}
        panels.append(
            Panel(f"{name}, in all", times, table["observed"][rows], Band(times, expected, "fitted model", ends))
        )
    return panels


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def fit_figure(fit: Findings, trajectories: Trajectories | None) -> Figure:
    analysis, diagnostics = fit.analysis, fit.diagnostics
    problem, table = analysis.problem, diagnostics.table()
    model, data = problem.model, problem.data
    panels = _count_panels(analysis, data) if isinstance(data, Counts) else _event_panels(table)
    rows = _thinned(np.arange(len(table["time"])))
    panels.append(Panel("standardised residuals", table["time"][rows], table["residual"][rows], is_residual=True))
    title = f"{model.name}: {analysis.estimator.name}" + ", NOT CONVERGED" * (not analysis.estimate.converged)
    title += " (the first series, and the residuals of all)" * bool(table["run"].any())
    return plot_panels(title, panels, model.time_unit, lambda times: dates_of_times(model, times, problem.origin))
