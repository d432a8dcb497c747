"""Tables for the benchmarks of fitting."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import epispec
from benchmarks.rows import InvalidMeasurement

POPULATION = 10_000
_SEASONAL_START = {"R0": 1.8, "d": 2.5, "lambda1": 0.1, "immunity": 3}


def forty_rows(example: str) -> Any:
    """One exact run of a bundled spec, as a DataFrame of daily counts."""
    runs = epispec.simulate(example, until=39, every=1, seed=1, parameters={"N": POPULATION, "I0": 100})
    return runs.to_frame().drop(columns="run")


def fit_arguments(example: str, folder: Path) -> tuple[str, ...]:
    """Writes such a table, and gives the arguments of the command that fits it."""
    path = folder / f"{example}.csv"
    forty_rows(example).to_csv(path, index=False)
    return "fit", example, str(path), "--set", f"N={POPULATION}"


def seasonal_fit(years: int) -> Callable[[], None]:
    """A call that fits all four parameters of the seasonal SIRS to weekly counts, and checks the answer."""
    data = epispec.simulate("seasonal_sirs", until=364 * years, every=7, method="tau", seed=1).to_frame()
    model = epispec.load("seasonal_sirs", parameters=_SEASONAL_START)

    def fit() -> None:
        found = epispec.fit(model, data)
        if not found.converged or not abs(found.estimates["R0"].value - 1.5) < 0.05:
            raise InvalidMeasurement(f"the fit to {years} years did not find R0 = 1.5")

    return fit
