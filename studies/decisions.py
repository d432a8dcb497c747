"""How often forecast bands cover, and how often the dispersion warning fires."""

from pathlib import Path
from typing import Any

import numpy as np

import epispec
from studies.common import Findings, Runner, table

SPEC = Path(__file__).parent / "reported.yaml"
OUTBREAKS = 400
LAST_ROW, HORIZONS = 12, (14, 20, 30)  # the peak is near day 20
KINDS: dict[str, tuple[list[str], list[str]]] = {
    "`S` and `I`, exact": (["S", "I"], ["rho"]),
    "Reported cases; `gamma` known": (["cases"], ["gamma"]),
    "Reported cases": (["cases"], []),
}


def _outbreaks(runner: Runner) -> list[Any]:
    runs = runner.simulate(SPEC, until=60, every=2, runs=runner.runs(OUTBREAKS), observe=True)
    return [run for _, run in runs.to_frame().groupby("run")]


def _coverage(runner: Runner, columns: list[str], fix: list[str]) -> list[object]:
    hits, refused, name = [], 0, columns[-1]
    for seed, run in enumerate(_outbreaks(runner)):
        past = run.loc[run["time"] <= LAST_ROW, ["time", *columns]]
        try:
            found = epispec.forecast(SPEC, past, times=HORIZONS, fix=fix, runs=400, seed=seed, workers=1).to_frame()
        except epispec.ComputationError:
            refused += 1
            continue
        truth = run.set_index("time").loc[list(HORIZONS), name].to_numpy()
        hits.append((found[f"{name}_q05"] <= truth) & (truth <= found[f"{name}_q95"]))
    return [f"`{name}`", refused, *(np.mean(hits, axis=0).tolist() if hits else ["-"] * len(HORIZONS))]


def _warned(tables: list[Any], fix: list[str]) -> float:
    fits = (epispec.fit(SPEC, own, fix=fix, intervals="wald") for own in tables)
    return float(np.mean([any("vary more" in warning for warning in fit.warnings) for fit in fits]))


def run(runner: Runner) -> Findings:
    runs, rows = _outbreaks(runner), []
    for label, (columns, fix) in KINDS.items():
        rows.append([label, *_coverage(runner, columns, fix)])
    header = ["Data", "Forecast of", "Refused", *(f"Day {day}" for day in HORIZONS)]
    logs = runner.simulate(SPEC, until=60, runs=runner.runs(OUTBREAKS), events=True, parameters={"N": 1000})
    small = epispec.load(SPEC, parameters={"N": 1000})
    fits = (epispec.fit(small, log, fix=["rho"], until=60) for _, log in logs.to_frame().groupby("run"))
    shares = [
        ["`S` and `I`, exact", _warned([own[["time", "S", "I"]] for own in runs], ["rho"])],
        ["Poisson cases", _warned([own[["time", "cases"]] for own in runs], ["gamma"])],
        ["Event logs, N = 1,000", float(np.mean([any("vary more" in w for w in fit.warnings) for fit in fits]))],
        [
            "Negative binomial cases of size 10, fitted as Poisson",
            _warned([own[["time", "noisy"]].rename(columns={"noisy": "cases"}) for own in runs], ["gamma"]),
        ],
    ]
    return Findings({"forecasts": table(header, rows), "dispersion": table(["Data", "Warned"], shares)}, {})
