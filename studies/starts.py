"""Whether a fit finds the same peak from the truth and from starts that are wrong by a factor of ten."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import NamedTuple

import numpy as np
import pandas as pd

import epispec
from studies import outbreaks
from studies.attempts import Attempt, attempt_fit, loglik_spread, spec
from studies.common import Findings, Runner, table
from studies.pool import in_processes

OUTBREAKS = 200
TOLERANCE = 0.05
_FAR_STARTS, _SHARES, _LARGEST_SHARE = 2, ("rho", "f"), 0.99
_K = 5.0
_DAYS_WITH_CHANGE = 84  # a change may leave R near 1, and the outbreak very long


class Setting(NamedTuple):
    number: int
    label: str
    change_point: bool
    period: int


SETTINGS = (
    Setting(1, "SEIR, negative binomial, daily", False, 1),
    Setting(2, "SEIR, negative binomial, weekly", False, 7),
    Setting(3, "SIR with a change point, Poisson, weekly", True, 7),
    Setting(4, "SIR with a change point, Poisson, daily", True, 1),
)


@dataclass(frozen=True)
class Case:
    table: pd.DataFrame
    known: dict[str, float]
    starts: list[dict[str, float]]  # the truth comes first
    seed: int  # for epispec's own random numbers


@dataclass(frozen=True)
class Record:
    setting: Setting
    number: int
    starts: list[dict[str, float]]
    fits: list[Attempt]

    @property
    def agree(self) -> bool:
        return loglik_spread(self.fits) <= TOLERANCE


def model_of(setting: Setting) -> epispec.Model:
    return spec("sir_change_point" if setting.change_point else "seir_unknown_start")


def _log_uniform(random: np.random.Generator, least: float, most: float) -> float:
    return math.exp(random.uniform(math.log(least), math.log(most)))


def _far_from(truth: dict[str, float], random: np.random.Generator) -> dict[str, float]:
    moved = {name: value * float(random.choice([0.1, 10])) for name, value in truth.items()}
    return {name: min(value, _LARGEST_SHARE) if name in _SHARES else value for name, value in moved.items()}


def outbreak_case(setting: Setting, seed: int, number: int) -> Case:
    random, period = np.random.default_rng([seed, setting.number, number]), setting.period
    population, infectious = round(_log_uniform(random, 1e5, 1e6)), int(random.integers(5, 51))
    beta, rho = random.uniform(1.5, 3) * outbreaks.REMOVAL_RATE, _log_uniform(random, 0.01, 0.5)
    if setting.change_point:
        f, tc = random.uniform(0.2, 0.5), random.uniform(15, 35)
        outbreak = outbreaks.simulate(outbreaks.Epidemic("SIR", population, infectious, beta, f, tc), random)
        reports = outbreaks.reported(outbreak, random, _DAYS_WITH_CHANGE // period, period, rho, None)
        known, truth = {"N": population, "rho": rho}, {"beta": beta, "I0": infectious, "f": f, "tc": tc}
    else:
        outbreak = outbreaks.simulate(outbreaks.Epidemic("SEIR", population, infectious, beta), random)
        reports = outbreaks.reported(outbreak, random, outbreak.rows_of_whole(period), period, rho, _K)
        known, truth = {"N": population}, {"beta": beta, "I0": infectious, "rho": rho, "k": _K}
    starts = [truth, *(_far_from(truth, random) for _ in range(_FAR_STARTS))]
    return Case(reports, known, starts, int(random.integers(2**31)))


def trial(setting: Setting, seed: int, number: int) -> Record:
    model, case = model_of(setting), outbreak_case(setting, seed, number)
    fits = [
        attempt_fit(model, case.table, parameters=case.known | start, intervals="wald", seed=case.seed)[0]
        for start in case.starts
    ]
    return Record(setting, number, case.starts, fits)


def summary(records: Sequence[Record]) -> str:
    rows = []
    for setting in dict.fromkeys(record.setting for record in records):
        own = [record for record in records if record.setting == setting]
        seconds = median(fit.seconds for record in own for fit in record.fits)
        rows.append([setting.label, len(own), fmean(record.agree for record in own), seconds])
    return table(["Setting", "Outbreaks", "Share that agree", "Median seconds per fit"], rows)


def run(runner: Runner) -> Findings:
    calls = [(setting, runner.seed, number) for setting in SETTINGS for number in range(runner.runs(OUTBREAKS))]
    return Findings({"starts": summary(in_processes(trial, calls, runner.workers))}, {})
