"""Exact SIR and SEIR outbreaks, and reports of them. Nothing here comes from epispec, so they can judge it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numba import njit

BETA, ONSET_RATE, REMOVAL_RATE = 1 / 2, 1 / 3, 1 / 4
_LEAST_FINAL_SHARE = 0.1
_LEAST_BY_CHANGE = 200
_MOST_ATTEMPTS = 100_000
_NEARLY_ALL = 0.995


@dataclass(frozen=True)
class Epidemic:
    """Beta is multiplied by `f` from day `tc`. Nobody is exposed at first."""

    model: Literal["SIR", "SEIR"]
    population: int
    infectious: int
    beta: float = BETA
    f: float = 1.0
    tc: float = math.inf


@dataclass(frozen=True)
class Outbreak:
    """Daily counts, until the last removal. Entry 0 is for the day that ends at time 1."""

    epidemic: Epidemic
    infections: np.ndarray
    incidence: np.ndarray  # what may be reported: infections in SIR, onsets in SEIR
    infections_before_change: int

    @property
    def infected_share(self) -> np.ndarray:
        """Of the population, by each day's end, with those who were infectious at first."""
        return (self.epidemic.infectious + self.infections.cumsum()) / self.epidemic.population

    @property
    def took_off(self) -> bool:
        if math.isfinite(self.epidemic.tc):
            return self.infections_before_change >= _LEAST_BY_CHANGE
        return bool(self.infected_share[-1] > _LEAST_FINAL_SHARE)

    def rows_until_infected(self, share: float, period: int) -> int:
        """Up to the first row by which this share has been infected, or else to the last infection."""
        infected = self.infected_share
        return int(np.argmax(infected >= min(share, infected[-1]))) // period + 1

    def rows_of_whole(self, period: int) -> int:
        """Up to the row by which 99.5% of the infections have happened, and a week more."""
        so_far = self.infections.cumsum()
        return int(np.argmax(so_far >= _NEARLY_ALL * so_far[-1])) // period + 1 + math.ceil(7 / period)


@njit(cache=True)
def _gillespie(
    random: np.random.Generator, latent: bool, population: int, infectious: int, beta: float, f: float, tc: float
) -> tuple[np.ndarray, np.ndarray, int]:
    susceptible, exposed = population - infectious, 0
    infections, onsets, before_change = [0], [0], 0
    time, changed = 0.0, False
    while exposed + infectious > 0:
        infecting = beta * (f if changed else 1.0) * susceptible * infectious / population
        starting = ONSET_RATE * exposed
        total = infecting + starting + REMOVAL_RATE * infectious
        time += random.standard_exponential() / total
        if time >= tc and not changed:
            time, changed = tc, True  # waits have no memory, so draw again at the new rates
            continue
        while len(infections) <= time:
            infections.append(0)
            onsets.append(0)
        chosen = random.random() * total
        if chosen < infecting:
            susceptible -= 1
            infections[-1] += 1
            before_change += not changed
            if latent:
                exposed += 1
            else:
                infectious += 1
        elif chosen < infecting + starting:
            exposed -= 1
            infectious += 1
            onsets[-1] += 1
        else:
            infectious -= 1
    return np.array(infections), np.array(onsets), before_change


def simulate(epidemic: Epidemic, random: np.random.Generator) -> Outbreak:
    """The first outbreak that takes off."""
    latent = epidemic.model == "SEIR"
    transmission = float(epidemic.beta), float(epidemic.f), float(epidemic.tc)
    for _ in range(_MOST_ATTEMPTS):
        infections, onsets, early = _gillespie(random, latent, epidemic.population, epidemic.infectious, *transmission)
        outbreak = Outbreak(epidemic, infections, onsets if latent else infections, early)
        if outbreak.took_off:
            return outbreak
    raise ValueError(f"no outbreak takes off in {epidemic}")


def reported(
    outbreak: Outbreak, random: np.random.Generator, rows: int, period: int, rho: float, k: float | None
) -> pd.DataFrame:
    """The columns `time` and `cases`, which are negative binomial of size `k`, or Poisson without one."""
    days = rows * period
    mean = rho * np.pad(outbreak.incidence, (0, days))[:days].reshape(rows, period).sum(axis=1)
    cases = random.poisson(mean) if k is None else random.negative_binomial(k, k / (k + mean))
    return pd.DataFrame({"time": period * np.arange(1, rows + 1), "cases": cases})
