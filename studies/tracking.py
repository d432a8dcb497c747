"""R(t) and forecasts from the bundled `tracking`, on epidemics whose R(t) steps, ramps and drifts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import epispec
from studies import changing
from studies.common import SEED, Findings, Runner, table
from studies.pool import in_processes

DAYS, AHEAD = 126, 14
_COMPARED = np.arange(21, DAYS - 20)  # Cori et al.'s estimator needs the days before, and its lag those after
_WINDOWS, _LAGS = (4, 7, 14), range(21)


@dataclass(frozen=True)
class Setting:
    shape: str
    infectious: int  # at first
    size: float
    is_weekly: bool = False


SETTINGS = (
    *(Setting(shape, 200, 30) for shape in ("steps", "ramps", "drift", "steady")),
    *(Setting(shape, 12, 10) for shape in ("steps", "ramps", "drift")),
    *(Setting(shape, 200, 30, True) for shape in ("steps", "ramps", "drift")),
)


@dataclass(frozen=True)
class Record:
    """NaN where there is no fit."""

    cases: float  # a day, in the median row
    held: float = 0  # the share of rows on which the band holds the truth
    holds_last: bool = False
    error: float = np.nan
    cori_error: float = np.nan  # over a week, at the lag that is best for this epidemic
    tuned_cori_error: float = np.nan  # at the best window too
    forecast_holds: bool = False  # two weeks ahead


def trial(setting: Setting, seed: int = SEED, number: int = 0, forecasts: bool = True) -> Record:
    random = np.random.default_rng([seed, SETTINGS.index(setting), number])
    while True:
        epidemic = changing.simulate(setting.shape, setting.infectious, setting.size, DAYS + AHEAD, random)
        if epidemic.table["cases"][DAYS - 14 : DAYS].sum() >= 14:  # it has not died out
            break
    daily, truth = epidemic.table["cases"].to_numpy()[:DAYS], epidemic.rt[:DAYS]
    rows = changing.weekly(epidemic.table) if setting.is_weekly else epidemic.table
    past = rows[rows["date"] <= truth.index[-1]]
    fit = epispec.fit("tracking", past, parameters={"N": changing.POPULATION}, intervals="wald", workers=1)
    if not fit.converged:
        return Record(float(np.median(daily)))
    states = fit.states.set_index("date").loc[past["date"]]
    held = truth[states.index].between(states["Rt_lower"], states["Rt_upper"])
    errors = (states["Rt_smoothed"] - truth).reindex(truth.index[_COMPARED])
    others = {window: np.nan if setting.is_weekly else _cori_error(daily, truth, window) for window in _WINDOWS}
    holds = False
    if forecasts:
        ahead = epispec.forecast("tracking", past, fit=fit, until=rows["date"].iloc[-1], runs=400, seed=seed, workers=1)
        lower, upper = ahead.to_frame()[["cases_lower", "cases_upper"]].iloc[-1]
        holds = lower <= rows["cases"].iloc[-1] <= upper
    figures = errors.abs().mean(), others[7], min(others.values())
    return Record(float(np.median(daily)), held.mean(), held.iloc[-1], *figures, holds)


def _cori_error(cases: np.ndarray, truth: pd.Series, window: int) -> float:
    estimates = changing.cori(cases, window)
    return min(np.abs(estimates[_COMPARED + lag] - truth.iloc[_COMPARED]).mean() for lag in _LAGS)


def _row(setting: Setting, records: list[Record]) -> list[object]:
    def mean(name: str) -> str:
        values = np.array([getattr(record, name) for record in records], dtype=float)
        return "–" if np.isnan(values).all() else f"{np.nanmean(values):.3f}"

    rows, cases = "weekly" if setting.is_weekly else "daily", np.median([record.cases for record in records])
    unfitted = sum(np.isnan(record.error) for record in records)
    gains = pd.Series([record.cori_error - record.error for record in records])
    gain = "–" if setting.is_weekly else f"{gains.mean():.4f} ({gains.sem():.4f})"
    first, last = map(mean, ("held", "holds_last", "error", "cori_error")), ("tuned_cori_error", "forecast_holds")
    return [setting.shape, rows, f"{cases:,.0f}", unfitted, *first, gain, *map(mean, last)]


def run(runner: Runner) -> Findings:
    runs = runner.runs(100)
    calls = [(setting, runner.seed, number) for setting in SETTINGS for number in range(runs)]
    records = in_processes(trial, calls, runner.workers)
    rows = [_row(setting, records[at * runs :][:runs]) for at, setting in enumerate(SETTINGS)]
    header = ["R(t)", "Rows", "Cases a day", "No fit", "Held", "Held last", "Error", "Cori's", "Gain (se)"]
    return Findings({"tracking": table([*header, "Cori's, tuned", "Forecast held"], rows)}, {})
