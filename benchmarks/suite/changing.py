"""Fits of transmission that changes, with their default intervals and the bands of R(t)."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import epispec
from benchmarks.rows import InvalidMeasurement, Row, at_most, skipped
from benchmarks.timing import best_seconds, peak_bytes

_ROOT = Path(__file__).parent.parent.parent
_ITALY = _ROOT.parent / "shared" / "data" / "italy" / "national.csv"


def _with_states(spec: Path | str, table: pd.DataFrame | Path) -> Callable[[], None]:
    def work() -> None:
        fit = epispec.fit(spec, table)
        if not (fit.converged and np.isfinite(fit.states[["Rt_lower", "Rt_upper"]]).all(axis=None)):
            raise InvalidMeasurement(f"a fit of {spec} gave no band of R(t)")

    return work


def _waves(days: int) -> pd.DataFrame:
    dates, random = pd.date_range("2021-03-01", periods=days), np.random.default_rng(1)
    mean = 400 * np.exp(1.5 * np.sin(np.arange(days) / 15)) * np.where(dates.day_of_week < 5, 1.15, 0.625)
    return pd.DataFrame({"date": dates, "cases": random.negative_binomial(30, 30 / (30 + mean))})


def measure(folder: Path) -> Iterator[Row]:
    fits = [_with_states("tracking", _waves(days)) for days in (60, 365, 3650)]
    seconds = best_seconds(*fits, rounds=2)
    yield at_most("W10, warm", seconds[0], "s", 1)
    for name, (short, long) in {"time": seconds[1:], "peak memory": [peak_bytes(fit) for fit in fits[1:]]}.items():
        yield at_most(f"R(t) from ten times the rows, {name}", long / short, "times", 12)
    title = "R(t) from Italy's year of cases and deaths, warm"
    if not _ITALY.exists():
        yield skipped(title, "no public data")
        return
    italy = _with_states(_ROOT / "studies" / "specs" / "italy_year.yaml", _ITALY)
    yield at_most(title, best_seconds(italy, rounds=3)[0], "s", 5)
