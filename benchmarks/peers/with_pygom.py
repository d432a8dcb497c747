"""PyGOM's Poisson loss on its own SIR, built and compiled once. It gives no intervals."""

from collections.abc import Callable

import pandas as pd
from pygom import PoissonLoss, common_models

from benchmarks.school import INITIAL, POPULATION, START


def fitter(data: pd.DataFrame) -> Callable[[], dict[str, float]]:
    ode, start = common_models.SIR({**START, "N": POPULATION}), list(START.values())
    times, in_bed = data["time"].to_numpy(), data["in_bed"].to_numpy()
    loss = PoissonLoss(start, ode, list(INITIAL.values()), 0.0, times, in_bed, "I", target_param=list(START))
    return lambda: dict(zip(START, loss.fit(start, lb=[0.01, 0.01], ub=[10, 10]), strict=True))
