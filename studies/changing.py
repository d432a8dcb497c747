"""Epidemics whose R(t) changes, and Cori et al.'s (2013) estimator. Neither shares any code with the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

LATENT_DAYS, INFECTIOUS_DAYS, DELAY_DAYS, DELAY_STAGES = 3, 4, 5, 3
WEEKDAY_FACTORS = np.array([0.8, 1.1, 1.2, 1.2, 1.15, 0.9, 0.65])  # from Monday
POPULATION = 20_000_000
_STEPS_A_DAY = 20
_FIRST_DATE = pd.Timestamp("2021-03-01")


@dataclass(frozen=True)
class Epidemic:
    table: pd.DataFrame  # date and cases
    rt: pd.Series  # the truth, by date


def course(shape: str, days: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The reproduction number among the wholly susceptible."""
    if shape == "steps":
        return np.select([days < 35, days < 70, days < 100], [1.6, 0.7, 1.3], 0.9)
    if shape == "ramps":
        return np.interp(days, [15, 55, 75, 115], [1.6, 0.7, 0.7, 1.4])
    if shape == "steady":
        return np.full(len(days), 1.1)
    logs, step = np.full(len(days), 0.15), days[1] - days[0]
    for at, shock in enumerate(random.normal(size=len(days) - 1)):
        logs[at + 1] = logs[at] + (0.03 - logs[at]) * step / 20 + 0.05 * np.sqrt(step) * shock
    return np.exp(logs)


def simulate(shape: str, infectious: int, size: float, days: int, random: np.random.Generator) -> Epidemic:
    """An SEIR that began three weeks before the first row. A third of its onsets are reported, after a delay."""
    lead, h = 21, 1 / _STEPS_A_DAY
    times = np.arange((lead + days) * _STEPS_A_DAY + 1) * h - lead
    numbers, (s, e, i) = course(shape, times, random), (POPULATION - 2 * infectious, infectious, infectious)
    onsets, rt = np.zeros(len(times), dtype=int), np.zeros(len(times))
    for at, number in enumerate(numbers):
        rt[at] = number * s / POPULATION
        infected = min(s, random.poisson(rt[at] * i / INFECTIOUS_DAYS * h))
        onsets[at], removed = random.binomial([e, i], [h / LATENT_DAYS, h / INFECTIOUS_DAYS])
        s, e, i = s - infected, e + infected - onsets[at], i + onsets[at] - removed
    starts = np.repeat(times, random.binomial(onsets, 1 / 3))
    arrivals = starts + random.gamma(DELAY_STAGES, DELAY_DAYS / DELAY_STAGES, len(starts))
    dates = pd.date_range(_FIRST_DATE, periods=days)
    mean = np.histogram(arrivals, np.arange(days + 1))[0] * WEEKDAY_FACTORS[dates.day_of_week]
    cases = random.poisson(mean * random.gamma(size, 1 / size, days))
    truth = pd.Series(rt[(lead + 1) * _STEPS_A_DAY :: _STEPS_A_DAY], dates)
    return Epidemic(pd.DataFrame({"date": dates, "cases": cases}), truth)


def weekly(table: pd.DataFrame) -> pd.DataFrame:
    """Each week is dated by its last day."""
    weeks = len(table) // 7
    cases = table["cases"].to_numpy()[: 7 * weeks].reshape(weeks, 7).sum(axis=1)
    return pd.DataFrame({"date": table["date"].to_numpy()[6::7], "cases": cases})


def cori(cases: np.ndarray, window: int) -> np.ndarray:
    """The posterior mean over the window that ends on each day, with the true generation interval and their prior."""
    ages = np.arange(0, 60, 0.01)
    density = np.exp(-ages / INFECTIOUS_DAYS) - np.exp(-ages / LATENT_DAYS)
    weights = np.maximum(1 - np.abs(ages - np.arange(60)[:, None]), 0) @ density  # between two days' events
    pressure = np.convolve(cases, weights / weights.sum())[: len(cases)]
    seen, expected = (np.convolve(own, np.ones(window))[: len(cases)] for own in (cases, pressure))
    return (1 + seen) / (1 / 5 + expected)
