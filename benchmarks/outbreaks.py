"""Tables for the benchmarks of fitting."""

from pathlib import Path
from typing import Any

import epispec

POPULATION = 10_000


def forty_rows(example: str) -> Any:
    """One exact run of a bundled spec, as a DataFrame of daily counts."""
    runs = epispec.simulate(example, until=39, every=1, seed=1, parameters={"N": POPULATION, "I0": 100})
    return runs.to_frame().drop(columns="run")


def fit_arguments(example: str, folder: Path) -> tuple[str, ...]:
    """Writes such a table, and gives the arguments of the command that fits it."""
    path = folder / f"{example}.csv"
    forty_rows(example).to_csv(path, index=False)
    return "fit", example, str(path), "--set", f"N={POPULATION}"
