"""The bundled boarding-school outbreak, stated once for the peers."""

from collections.abc import Mapping

import pandas as pd

import epispec
from benchmarks.rows import InvalidMeasurement

MODEL = "boarding_school"
INITIAL = {"S": 762.0, "I": 1.0, "R": 0.0}
POPULATION = sum(INITIAL.values())
START = {"beta": 1.7, "gamma": 0.45}


def table() -> pd.DataFrame:
    """`time` in days since the start, and `in_bed`."""
    return epispec.read_data(MODEL, f"{MODEL}.csv").to_frame()[["time", "in_bed"]].astype(float)


def check_estimates(who: str, found: Mapping[str, float], expected: Mapping[str, float]) -> None:
    for name, value in expected.items():
        if not abs(found[name] / value - 1) < 1e-3:
            raise InvalidMeasurement(f"{who} gave {name} = {found[name]:.5g}, not {value:.5g}")


def estimates(model: object, data: pd.DataFrame, **options: str) -> dict[str, float]:
    fit = epispec.fit(model, data, **options)
    if not fit.converged:
        raise InvalidMeasurement(f"the {fit.method} fit did not converge")
    return {name: fit.estimates[name].value for name in START}
