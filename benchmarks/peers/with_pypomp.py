"""pypomp's particle filter in single precision, with the step vectorised over the particles as it recommends."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp

from benchmarks.school import INITIAL, POPULATION


def particle_filter(
    data: pd.DataFrame, values: Mapping[str, float], particles: int, steps_a_day: int, exact: bool
) -> Callable[[], float]:
    binomial = jax.random.binomial if exact else pypomp.random.fast_binomial

    def rinit(theta_, key, covars, t0):
        return {"S": INITIAL["S"], "I": INITIAL["I"]}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        S, I, keys = X_["S"], X_["I"], jax.random.split(key)
        infected = binomial(keys[0], S, -jnp.expm1(-theta_["beta"] * I / POPULATION * dt))
        removed = binomial(keys[1], I, -jnp.expm1(-theta_["gamma"] * dt) * jnp.ones_like(I))
        return {"S": S - infected, "I": I + infected - removed}

    def dmeas(Y_, X_, theta_, covars, t):
        return jax.scipy.stats.poisson.logpmf(Y_["in_bed"], X_["I"] + 1e-10)

    model = pypomp.Pomp(
        ys=data.set_index("time"),
        theta=pypomp.PompParameters(dict(values)),
        statenames=["S", "I"],
        t0=0.0,
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=steps_a_day,
    )

    def run() -> float:
        model.pfilter(J=particles, key=jax.random.key(1))
        return model.results_history[-1].logLiks.item()

    return run
