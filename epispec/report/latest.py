"""R(t) and the growth at each series' last row, as words and as plain values."""

import math
from typing import Any

import numpy as np

from epispec.data.reading import runs_of
from epispec.dynamics.clock import date_of
from epispec.dynamics.present_reproduction import GROWTH_RATE, built_in_names, doubling_times
from epispec.inference.trajectories.states import Trajectories
from epispec.report.text import number_text
from epispec.spec.types import RT

_MOST_SERIES = 6


def latest_rows(trajectories: Trajectories) -> list[dict[str, Any]]:
    model, rows = trajectories.model, []
    for run, (series, (time, bands)) in enumerate(
        zip(runs_of(trajectories.problem.data), trajectories.latest, strict=False)
    ):
        row: dict[str, Any] = {
            "run": run,
            "time": time,
            "date": date_of(model, time, series.origin or model.start_date),
        }
        for name, band in bands.items():
            row[name] = {"value": band.mean[0], "lower": band.lower[0], "upper": band.upper[0]}
        if GROWTH_RATE in built_in_names(model):
            growth = bands[GROWTH_RATE]
            times = doubling_times(np.concatenate([growth.mean, growth.upper, growth.lower]))
            row["doubling_time"] = dict(zip(("value", "fast", "slow"), times, strict=True))
        rows.append(row)
    return rows


def with_ends(found: dict[str, float]) -> str:
    value, lower, upper = (number_text(found[key], 3) for key in ("value", "lower", "upper"))
    return value if math.isnan(found["lower"]) else f"{value} ({lower} to {upper})"


def _pace(time: float) -> str:
    return f"{'doubling' if time > 0 else 'halving'} in {number_text(abs(time), 2)}" if math.isfinite(time) else "level"


def latest_lines(trajectories: Trajectories) -> list[str]:
    rows, unit, lines = latest_rows(trajectories), trajectories.model.time_unit.removesuffix("s"), []
    for row in rows[:_MOST_SERIES]:
        when = f"on {row['date']}" if row["date"] else f"at t = {row['time']:g}"
        when += f", in series {row['run'] + 1}" * (len(rows) > 1)
        if RT in row:
            lines.append(f"Rt {when}: {with_ends(row[RT])}.")
        if "doubling_time" in row and not math.isnan((times := row["doubling_time"])["value"]):
            ends = "" if math.isnan(times["fast"]) else f" (from {_pace(times['slow'])} to {_pace(times['fast'])})"
            pace = _pace(times["value"]) + f" {unit}s" * math.isfinite(times["value"])
            lines.append(f"Growth {with_ends(row[GROWTH_RATE])} a {unit}: {pace}{ends}.")
    return lines + ["--states writes Rt for the other series."] * (len(rows) > _MOST_SERIES)
