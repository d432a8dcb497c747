"""The coverage of the default intervals and forecasts for reported counts, over a fixed grid of settings."""

import math
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np
import pandas as pd

import epispec
from studies import outbreaks
from studies.attempts import Attempt, attempt_fit, refusal_of, spec
from studies.common import Findings, Runner, table
from studies.pool import in_processes
from studies.reports_grid import GRID, Cell
from studies.scoring import Outcome, held_with_ties_shared, interval_outcome

OUTBREAKS = 400
HORIZONS = (7, 14)  # days after the last fitted row
BAND_LEVEL, FORECAST_RUNS = 0.9, 400
INTERVAL_TARGET, BAND_TARGET = (0.92, 0.98), (0.85, 0.95)
_NAMES = ("beta", "rho", "k")
_CUT_SHARE, _PAST_PEAK_SHARE, _LEAST_ROWS = 0.08, 0.6, 3


@dataclass(frozen=True)
class Tables:
    fitted: pd.DataFrame
    before_forecast: pd.DataFrame  # the same rows in a cut cell
    future: dict[int, int]  # the reported cases, by horizon
    seed: int  # for epispec's own random numbers


@dataclass(frozen=True)
class Bands:
    """By horizon. A forecast that was refused holds nothing."""

    seconds: float
    refusal: str | None = None
    warnings: list[str] = field(default_factory=list)  # with those of its fit
    ends: dict[int, tuple[float, float]] = field(default_factory=dict)
    held: dict[int, bool] = field(default_factory=lambda: dict.fromkeys(HORIZONS, False))
    held_ties_shared: dict[int, float] = field(default_factory=lambda: dict.fromkeys(HORIZONS, 0.0))

    @property
    def warned(self) -> bool:
        return bool(self.warnings or self.refusal)


@dataclass(frozen=True)
class Record:
    cell: Cell
    number: int
    fit: Attempt
    intervals: dict[str, Outcome]
    forecast_fit: Attempt  # the same fit in a cut cell
    bands: Bands


def model_of(cell: Cell) -> epispec.Model:
    return spec(f"{cell.model.lower()}_{'poisson' if cell.k is None else 'negative_binomial'}")


def known_values(cell: Cell) -> dict[str, float]:
    return {"N": cell.population, "I0": cell.infectious}


def true_values(cell: Cell) -> dict[str, float]:
    return {"beta": outbreaks.BETA, "rho": cell.rho} | ({} if cell.k is None else {"k": cell.k})


def outbreak_tables(cell: Cell, seed: int, number: int) -> Tables:
    random = np.random.default_rng([seed, cell.number, number])
    outbreak = outbreaks.simulate(outbreaks.Epidemic(cell.model, cell.population, cell.infectious), random)
    origin = max(_LEAST_ROWS, outbreak.rows_until_infected(_CUT_SHARE if cell.cut else _PAST_PEAK_SHARE, cell.period))
    fitted = origin if cell.cut else outbreak.rows_of_whole(cell.period)
    rows = max(fitted, origin + max(HORIZONS) // cell.period)
    reports = outbreaks.reported(outbreak, random, rows, cell.period, cell.rho, cell.k)
    future = {days: int(reports["cases"].iloc[origin - 1 + days // cell.period]) for days in HORIZONS}
    return Tables(reports.head(fitted), reports.head(origin), future, int(random.integers(2**31)))


def outbreak_table(cell: Cell, seed: int, number: int) -> pd.DataFrame:
    """The rows from which the intervals are made."""
    return outbreak_tables(cell, seed, number).fitted


def _bands(model: epispec.Model, fit: epispec.Fit, tables: Tables) -> Bands:
    past, began = tables.before_forecast, time.perf_counter()
    now = int(past["time"].iloc[-1])
    # Every row up to the last horizon, so that each counts one reporting period.
    period = now // len(past)
    try:
        ahead = epispec.forecast(
            model,
            past,
            until=now + max(HORIZONS),
            every=period,
            fit=fit,
            level=BAND_LEVEL,
            runs=FORECAST_RUNS,
            seed=tables.seed,
            workers=1,
        )
    except epispec.EpispecError as error:
        return Bands(time.perf_counter() - began, refusal_of(error), list(fit.warnings))
    frame, draws = ahead.to_frame(), ahead.draws("cases")
    ends, held, shared = {}, {}, {}
    for days, truth in tables.future.items():
        row = days // period - 1
        lower, upper = ends[days] = float(frame["cases_lower"].iloc[row]), float(frame["cases_upper"].iloc[row])
        held[days] = lower <= truth <= upper
        shared[days] = held_with_ties_shared(draws[:, row], truth, BAND_LEVEL)
    warnings = list(dict.fromkeys([*fit.warnings, *ahead.warnings]))
    return Bands(time.perf_counter() - began, None, warnings, ends, held, shared)


def trial(cell: Cell, seed: int, number: int) -> Record:
    model, tables = model_of(cell), outbreak_tables(cell, seed, number)
    options = {"parameters": known_values(cell), "seed": tables.seed}
    first, fit = attempt_fit(model, tables.fitted, **options)
    estimates = first.estimates if first.converged else {}
    intervals = {name: interval_outcome(estimates.get(name), truth) for name, truth in true_values(cell).items()}
    second, fit = (first, fit) if cell.cut else attempt_fit(model, tables.before_forecast, **options)
    bands = Bands(0.0, second.refusal) if fit is None else _bands(model, fit, tables)
    return Record(cell, number, first, intervals, second, bands)


@dataclass(frozen=True)
class Coverage:
    """NaN where there is nothing to count."""

    intervals: dict[str, float]
    bands: dict[int, float]
    bands_ties_shared: dict[int, float]


def _mean(values: Sequence[float]) -> float:
    return fmean(values) if values else math.nan


def coverage(records: Sequence[Record], unwarned_only: bool = False) -> Coverage:
    """Of one cell. Intervals are left out for their fit's warnings, and bands for their forecast's."""
    intervals = [record.intervals for record in records if not (unwarned_only and record.fit.warned)]
    bands = [record.bands for record in records if not (unwarned_only and record.bands.warned)]
    return Coverage(
        {name: _mean([own[name] == "held" for own in intervals]) for name in records[0].intervals},
        {days: _mean([own.held[days] for own in bands]) for days in HORIZONS},
        {days: _mean([own.held_ties_shared[days] for own in bands]) for days in HORIZONS},
    )


def _pair(*shares: float) -> str:
    return " / ".join("–" if math.isnan(share) else f"{share:.3f}" for share in shares)


def verdict(every: Iterable[float], unwarned: Iterable[float], target: tuple[float, float]) -> str:
    """A miss is named by the unwarned fits, since nothing else tells a user of it."""
    (least, most), unwarned = target, list(unwarned)
    if all(least <= share <= most for share in every):
        return "met"
    if any(map(math.isnan, unwarned)):
        return "missed; all are warned"
    misses = ["too narrow"] * (min(unwarned) < least) + ["too wide"] * (max(unwarned) > most)
    return f"missed: {' and '.join(misses)}" if misses else "met where unwarned"


def _setting_row(cell: Cell) -> list[object]:
    reports, rows = "Poisson" if cell.k is None else f"NB {cell.k:g}", "daily" if cell.period == 1 else "weekly"
    extent = "cut" if cell.cut else "whole"
    return [cell.number, cell.model, reports, f"{cell.population:,}", cell.infectious, f"{cell.rho:g}", rows, extent]


def _interval_row(records: Sequence[Record]) -> list[object]:
    every, unwarned = coverage(records).intervals, coverage(records, unwarned_only=True).intervals
    shares = (_pair(every[name], unwarned[name]) if name in every else "–" for name in _NAMES)
    judged = verdict(every.values(), unwarned.values(), INTERVAL_TARGET)
    return [records[0].cell.number, fmean(record.fit.warned for record in records), *shares, judged]


def _band_row(records: Sequence[Record]) -> list[object]:
    every, unwarned = coverage(records), coverage(records, unwarned_only=True)
    return [
        records[0].cell.number,
        fmean(record.bands.warned for record in records),
        *(_pair(every.bands_ties_shared[days], unwarned.bands_ties_shared[days]) for days in HORIZONS),
        _pair(*every.bands.values()),
        verdict(every.bands_ties_shared.values(), unwarned.bands_ties_shared.values(), BAND_TARGET),
    ]


def summary(records: Sequence[Record]) -> dict[str, str]:
    """Tables with a row for each cell that has records. A coverage is over all outbreaks / over the unwarned."""
    cells = dict.fromkeys(record.cell for record in records)
    by_cell = [[own for own in records if own.cell == cell] for cell in cells]
    horizons, ends_in = [f"{days} days" for days in HORIZONS], f"With ties in, {' / '.join(map(str, HORIZONS))} days"
    return {
        "reports-grid": table(["Cell", "Model", "Reports", "N", "I0", "rho", "Rows", "Data"], map(_setting_row, cells)),
        "reports-intervals": table(["Cell", "Warned", *_NAMES, "Target"], map(_interval_row, by_cell)),
        "reports-bands": table(["Cell", "Warned", *horizons, ends_in, "Target"], map(_band_row, by_cell)),
    }


def run(runner: Runner) -> Findings:
    calls = [(cell, runner.seed, number) for cell in GRID for number in range(runner.runs(OUTBREAKS))]
    return Findings(summary(in_processes(trial, calls, runner.workers)), {})
