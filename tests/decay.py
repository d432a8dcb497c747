"""A panel whose likelihood has a closed form: each place has N exp(-gamma t) left, and reports a share of them."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

SPEC = """
population: 1000
compartments: {X: N}
parameters:
  gamma: 0.3
  rho: {value: 0.2, per_series: true}
definitions: {stay: 1 / gamma, first: rho * N}
transitions:
  death: {from: X, per_capita: gamma}
observations:
  seen: {distribution: poisson, mean: rho * X}
"""
SHARED = SPEC.replace(", per_series: true", "")
SIZES = {"01": 400, "1": 900, "NA": 2500}


def table(sizes=SIZES, seed=3):
    random, parts = np.random.default_rng(seed), []
    for at, (place, size) in enumerate(sizes.items()):
        times = np.arange(1.0 + at % 2, 9 + at % 3)
        mean = (0.05 + 0.04 * (at % 4)) * size * np.exp(-0.2 * times)
        parts.append(pd.DataFrame({"place": place, "time": times, "seen": random.poisson(mean)}))
    return pd.concat(parts, ignore_index=True)


def options(sizes=SIZES):
    return {"by": "place", "constants": pd.DataFrame({"place": list(sizes), "population": list(sizes.values())})}


def loglik(data, gamma, rhos, sizes=SIZES):
    mean = data["place"].map(dict(zip(sizes, rhos, strict=True))) * data["place"].map(sizes)
    return stats.poisson.logpmf(data["seen"], mean * np.exp(-gamma * data["time"])).sum()


def best_rhos(data, gamma, sizes=SIZES):
    sums = data.assign(left=np.exp(-gamma * data["time"])).groupby("place")[["seen", "left"]].sum()
    return [sums["seen"][place] / sums["left"][place] / size for place, size in sizes.items()]


def profile(data, held=None, sizes=SIZES):
    """Gamma and the log-likelihood at the maximum. `held` is the number of a place, and its rho."""

    def height(gamma):
        rhos = best_rhos(data, gamma, sizes)
        if held:
            rhos[held[0]] = held[1]
        return loglik(data, gamma, rhos, sizes)

    found = optimize.minimize_scalar(lambda gamma: -height(gamma), bounds=(0.01, 1), options={"xatol": 1e-9})
    return found.x, -found.fun
