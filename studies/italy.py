"""The first wave of COVID-19 in each Italian region, fitted from three starts that are far apart."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from studies.attempts import Attempt, attempt_fit, loglik_spread, spec
from studies.common import SEED, Findings, Runner, table
from studies.pool import in_processes
from studies.warning_kinds import warning_kinds

STARTS = (
    {"beta": 0.6, "I0": 100, "rho": 0.1, "k": 10},
    {"beta": 2, "I0": 1, "rho": 0.9, "k": 100},
    {"beta": 0.15, "I0": 3000, "rho": 0.001, "k": 1},
)
_REGION = "denominazione_regione"


@dataclass(frozen=True)
class Record:
    region: str
    fits: list[Attempt]  # in the order of STARTS

    @property
    def best(self) -> Attempt:
        """The highest of those that converged, if any did."""
        return max(self.fits, key=lambda fit: (fit.converged, -math.inf if math.isnan(fit.loglik) else fit.loglik))


def populations(data: Path) -> dict[str, int]:
    return pd.read_csv(data / "italy" / "populations.csv", index_col=_REGION)["N"].to_dict()


def region_table(data: Path, region: str) -> pd.DataFrame:
    """Negative days are corrections, and count as missing."""
    regions = pd.read_csv(data / "italy" / "regions.csv")
    cases = regions.loc[regions[_REGION] == region, "nuovi_positivi"]
    return pd.DataFrame({"time": range(1, len(cases) + 1), "cases": cases.where(cases >= 0).to_numpy()})


def trial(data: Path, region: str, seed: int = SEED) -> Record:
    reports, known = region_table(data, region), {"N": populations(data)[region]}
    fits = [attempt_fit(spec("italy"), reports, parameters=known | start, seed=seed)[0] for start in STARTS]
    return Record(region, fits)


def _row(record: Record) -> list[object]:
    best, estimates = record.best, ["–", "–"]
    if best.converged:
        r0 = best.estimates["R0"]
        interval = "no interval" if math.isnan(r0.lower) or math.isnan(r0.upper) else f"{r0.lower:.2f}–{r0.upper:.2f}"
        estimates = [f"{r0.value:.2f} ({interval})", f"{best.estimates['rho'].value:.3g}"]
    return [record.region, *estimates, loglik_spread(record.fits), warning_kinds(best)]


def summary(records: Sequence[Record]) -> str:
    return table(["Region", "R0 (95% interval)", "rho", "Spread of log-likelihoods", "Warnings"], map(_row, records))


def run(runner: Runner) -> Findings:
    if runner.data is None:
        print("italy: skipped, since it needs --data", file=sys.stderr)
        return Findings({}, {})
    regions = list(populations(runner.data))
    calls = [(runner.data, region, runner.seed) for region in (regions[:2] if runner.quick else regions)]
    return Findings({"italy": summary(in_processes(trial, calls, runner.workers))}, {})
