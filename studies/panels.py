"""The coverage of a panel's default intervals and forecasts, over a fixed list of settings."""

import math
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd

import epispec
from studies import outbreaks
from studies.attempts import attempt_fit
from studies.common import Findings, Runner, table
from studies.pool import in_processes
from studies.reports import BAND_LEVEL, BAND_TARGET, INTERVAL_TARGET
from studies.scoring import held_with_ties_shared, interval_outcome

PANELS = 200
_RHO, _SIZE, _PLACE_SD, _INFECTIOUS = 0.2, 8.0, 0.4, 15
_SPEC = """
population: 100000
constants: {{I0: {infectious}, sigma: 1/3, gamma: 1/4}}
compartments: {{S: N - I0, E: 0, I: I0, R: 0}}
parameters:
  beta: {{value: 0.8, per_series: {own_beta}}}
  rho: {{value: 0.05, per_series: {own_rho}}}
  k: 20
{effect}
transitions:
  infection: {{from: S, to: E, rate: beta * S * I / N}}
  onset: {{from: E, to: I, per_capita: sigma}}
  removal: {{from: I, to: R, per_capita: gamma}}
observations:
  cases: {{distribution: negative_binomial, mean: rho * {factor} * incidence(onset), size: k}}
"""


@dataclass(frozen=True)
class Setting:
    number: int  # of its random stream
    places: int
    period: int  # days in a row
    own: tuple[str, ...] = ()
    is_cut: bool = False  # each place ends when 10% to 70% have been infected
    has_effect: bool = False  # a random one, on reporting

    @property
    def title(self) -> str:
        own = "a random effect on rho" if self.has_effect else " and ".join(self.own) or "nothing"
        return f"{self.places} places, {'daily' if self.period == 1 else 'weekly'}{', cut' * self.is_cut}; own: {own}"


SETTINGS = (
    Setting(11, 8, 7),
    Setting(12, 8, 7, ("rho",)),
    Setting(13, 24, 7, ("rho",), is_cut=True),
    Setting(14, 4, 1, ("beta", "rho")),
    Setting(15, 20, 7, has_effect=True),
    Setting(16, 50, 7),
)


@dataclass(frozen=True)
class Simulated:
    table: pd.DataFrame
    populations: pd.DataFrame
    truth: dict[str, float]
    next_rows: dict[str, int]  # by place


@dataclass(frozen=True)
class Record:
    held: dict[str, float]  # by parameter, the share of its intervals
    band: float  # likewise, for the next row; NaN where the outbreaks are over
    converged: bool
    warned: bool


@cache
def model_of(setting: Setting) -> epispec.Model:
    effect = "  place_sd: 0.2\nlatent: {place: {start_sd: place_sd}}" * setting.has_effect
    flags = {f"own_{name}": str(name in setting.own).lower() for name in ("beta", "rho")}
    text = _SPEC.format(infectious=_INFECTIOUS, effect=effect, factor="exp(place)" if effect else 1, **flags)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "panel.yaml").write_text(text)
        return epispec.load(path)


def simulated(setting: Setting, seed: int, number: int) -> Simulated:
    random, parts, sizes, next_rows = np.random.default_rng([seed, setting.number, number]), [], {}, {}
    truth = {"beta": outbreaks.BETA, "rho": _RHO, "k": _SIZE} | ({"place_sd": _PLACE_SD} if setting.has_effect else {})
    for place in (f"{at:02}" for at in range(1, setting.places + 1)):
        beta = outbreaks.BETA * math.exp(random.uniform(-0.1, 0.3) * ("beta" in setting.own))
        rho = _RHO * math.exp(random.normal(0, _PLACE_SD) * ("rho" in setting.own or setting.has_effect))
        sizes[place] = round(10 ** random.uniform(4, 5.3))
        outbreak = outbreaks.simulate(outbreaks.Epidemic("SEIR", sizes[place], _INFECTIOUS, beta), random)
        rows = outbreak.rows_of_whole(setting.period)
        if setting.is_cut:
            rows = outbreak.rows_until_infected(random.uniform(0.1, 0.7), setting.period)
        reports = outbreaks.reported(outbreak, random, rows + 1, setting.period, rho, _SIZE)
        parts.append(reports.head(rows).assign(place=place))
        next_rows[place] = int(reports["cases"].iloc[-1])
        truth |= {f"{name}[{place}]": value for name, value in (("beta", beta), ("rho", rho)) if name in setting.own}
    truth = {name: value for name, value in truth.items() if name not in setting.own}
    return Simulated(pd.concat(parts), pd.DataFrame({"place": list(sizes), "N": sizes.values()}), truth, next_rows)


def _band_held(model: epispec.Model, fit: epispec.Fit, panel: Simulated, period: int, seed: int) -> float:
    options = {"by": "place", "constants": panel.populations, "until": panel.table["time"].max() + period}
    try:
        ahead = epispec.forecast(
            model, panel.table, fit=fit, runs=200, seed=seed, workers=1, simulator="tau", **options
        )
        draws = {place: ahead.draws("cases", place)[:, 0] for place in panel.next_rows}
    except epispec.EpispecError:
        return 0.0
    return fmean(held_with_ties_shared(draws[place], truth, BAND_LEVEL) for place, truth in panel.next_rows.items())


def trial(setting: Setting, seed: int, number: int) -> Record:
    model, panel = model_of(setting), simulated(setting, seed, number)
    attempt, fit = attempt_fit(model, panel.table, by="place", constants=panel.populations)
    estimates, held = attempt.estimates if attempt.converged else {}, dict[str, list[bool]]()
    for name, truth in panel.truth.items():
        held.setdefault(name.partition("[")[0], []).append(interval_outcome(estimates.get(name), truth) == "held")
    band = math.nan
    if setting.is_cut:
        band = _band_held(model, fit, panel, setting.period, number) if fit else 0.0
    return Record({name: fmean(own) for name, own in held.items()}, band, attempt.converged, attempt.warned)


def _row(setting: Setting, records: list[Record]) -> list[object]:
    held = {name: fmean(own.held[name] for own in records) for name in records[0].held}
    band = fmean(own.band for own in records)
    is_met = all(INTERVAL_TARGET[0] <= share <= INTERVAL_TARGET[1] for share in held.values())
    is_met &= math.isnan(band) or BAND_TARGET[0] <= band <= BAND_TARGET[1]
    shares = [held.get(name, "–") for name in ("beta", "rho", "k", "place_sd")]
    failed, warned = sum(not own.converged for own in records), fmean(own.warned for own in records)
    return [setting.title, failed, warned, *shares, "–" if math.isnan(band) else band, "met" if is_met else "missed"]


def run(runner: Runner) -> Findings:
    count = runner.runs(PANELS)
    calls = [(setting, runner.seed, number) for setting in SETTINGS for number in range(count)]
    records = in_processes(trial, calls, runner.workers)
    rows = [_row(setting, records[at * count : (at + 1) * count]) for at, setting in enumerate(SETTINGS)]
    header = ["Setting", "Failed", "Warned", "beta", "rho", "k", "place_sd", "90% band", "Result"]
    return Findings({"panels": table(header, rows)}, {})
