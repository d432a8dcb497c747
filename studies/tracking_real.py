"""Forecasts of the bundled `tracking`, unedited, from many origins in real tables."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import epispec
from studies import italy
from studies.common import SEED, Findings, Runner, table
from studies.pool import in_processes
from studies.scoring import held_with_ties_shared

_WEEK = pd.Timedelta(days=7)


@dataclass(frozen=True)
class Record:
    """Of the cases in the second week ahead. NaN where there is no forecast."""

    held_by_half: float = np.nan
    held: float = np.nan
    error: float = np.nan  # of the median's logarithm
    flat_error: float = np.nan  # of the last week's, carried forward


def trial(cases: pd.Series, population: int, origin: pd.Timestamp, seed: int = SEED) -> Record:
    try:
        ahead = epispec.forecast(
            "tracking",
            cases[:origin].rename("cases").rename_axis("date").reset_index(),
            until=origin + 2 * _WEEK,
            parameters={"N": population},
            runs=400,
            seed=seed,
            workers=1,
        )
    except epispec.EpispecError:
        return Record()
    draws = ahead.draws("cases")[:, ahead.to_frame()["date"] > origin + _WEEK].sum(axis=1)
    last, truth = (_week_before(cases, end).sum() for end in (origin, origin + 2 * _WEEK))
    errors = (abs(np.log((guess + 1) / (truth + 1))) for guess in (np.median(draws), last))
    return Record(*(held_with_ties_shared(draws, truth, level) for level in (0.5, 0.95)), *errors)


def _week_before(cases: pd.Series, end: pd.Timestamp) -> pd.Series:
    return cases[(cases.index > end - _WEEK) & (cases.index <= end)]


def _origins(cases: pd.Series, first: int, every: int) -> list[pd.Timestamp]:
    """Those rows whose last week and second week ahead have no blank."""
    rows = [day for day in cases.index[first::every] if day + 2 * _WEEK <= cases.index[-1]]
    return [day for day in rows if all(_week_before(cases, end).notna().all() for end in (day, day + 2 * _WEEK))]


def _tables(data: Path) -> Iterator[tuple[str, pd.Series, int, list[pd.Timestamp]]]:
    cases = pd.read_csv(data / "italy" / "national.csv", index_col="date", parse_dates=True)["cases"]
    yield "COVID-19 in Italy, daily", cases, 59_640_000, _origins(cases, 20, 5)
    for region, population in italy.populations(data).items():
        cases = italy.region_table(data, region)["cases"]
        cases.index = pd.date_range("2020-02-24", periods=len(cases))
        yield "Its regions' first wave, daily", cases, population, _origins(cases, 20, 12)
    folder = data / "flusight_2023"
    populations = pd.read_csv(folder / "locations.csv", index_col="location", dtype={"location": str})["population"]
    truth = pd.read_csv(folder / "truth.csv", index_col="date", parse_dates=True, dtype={"location": str})
    for number, (place, rows) in enumerate(truth.groupby("location")):
        cases = rows["value"].sort_index()
        yield (
            "Influenza admissions in the US, by state, weekly",
            cases,
            populations[place],
            _origins(cases, 12 + number % 20, 20),
        )


def _row(name: str, records: list[Record]) -> list[object]:
    half, held, error, flat = np.array([list(vars(record).values()) for record in records]).T
    return [name, len(records), int(np.isnan(held).sum()), *map(np.nanmean, (half, held, error, flat))]


def run(runner: Runner) -> Findings:
    if runner.data is None:
        print("tracking-real: skipped, since it needs --data", file=sys.stderr)
        return Findings({}, {})
    calls: dict[str, list[tuple[object, ...]]] = {}
    for name, cases, population, origins in _tables(runner.data):
        calls.setdefault(name, []).extend((cases, population, origin, runner.seed) for origin in origins)
    rows = [
        _row(name, in_processes(trial, own[: runner.scaled(len(own))], runner.workers)) for name, own in calls.items()
    ]
    header = ["Table", "Origins", "Refused", "50% band held", "95% band held", "Error", "Flat error"]
    return Findings({"tracking-real": table(header, rows)}, {})
