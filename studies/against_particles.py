"""The Gaussian filters beside the particle filter, on two small outbreaks."""

import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import epispec
from studies.attempts import Attempt, attempt_fit, spec
from studies.common import SEED, Findings, Runner, table
from studies.warning_kinds import warning_kinds

METHODS = ("log-lna", "lna")
PARTICLES, PARTICLES_IN_FIT = 100_000, 10_000
_HEADER = [
    "Method",
    "Log-likelihood less the particles', at the reference (se)",
    "Estimates",
    "Particle log-likelihood at the estimates (se)",
    "Distance from the particle fit, in its standard errors",
    "Warnings",
]


def tristan_table(data: Path) -> pd.DataFrame:
    published = pd.read_csv(data / "outbreaks" / "tristan_da_cunha_1971.csv")
    return pd.DataFrame({"time": published["day"], "cases": published["cases"]})


def _distances(values: dict[str, float], particle_fit: Attempt) -> str:
    if not particle_fit.converged:
        return "the particle fit " + ("was refused" if particle_fit.refusal else "did not converge")
    found = particle_fit.estimates
    distances = {name: (value - found[name].value) / (found[name].se or math.nan) for name, value in values.items()}
    return ", ".join(f"{name} {'–' if math.isnan(gap) else f'{gap:+.2f}'}" for name, gap in distances.items())


def compare(
    model: epispec.Model,
    data: Any,
    methods: Sequence[str] = METHODS,
    particles: int = PARTICLES,
    particles_in_fit: int = PARTICLES_IN_FIT,
    seed: int = SEED,
    workers: int | None = None,
) -> str:
    """A row for each method, and one for the particle fit. The reference is the spec's values."""
    random: dict[str, Any] = {"seed": seed, "workers": workers}

    def particle_loglik(values: dict[str, float]) -> epispec.LogLikelihood:
        return epispec.loglik(model, data, method="particle", parameters=values, particles=particles, **random)

    reference = particle_loglik({})
    particle_fit, _ = attempt_fit(model, data, method="particle", particles=particles_in_fit, **random)

    def at_reference(method: str) -> str:
        if method == "particle":
            return f"0, at {reference.loglik:.2f} ({reference.se:.2f})"
        try:
            return f"{epispec.loglik(model, data, method=method).loglik - reference.loglik:+.2f} ({reference.se:.2f})"
        except epispec.EpispecError:
            return "refused"

    def row(method: str, fit: Attempt) -> list[str]:
        if not fit.converged:
            return [f"`{method}`", at_reference(method), "–", "–", "–", warning_kinds(fit)]
        values = {name: fit.estimates[name].value for name in model.parameters if name in fit.estimates}
        estimates = ", ".join(f"{name} {value:.3g}" for name, value in values.items())
        try:
            there = particle_loglik(values)
            height = f"{there.loglik:.2f} ({there.se:.2f})"
        except epispec.EpispecError:
            height = "refused"
        distances = "–" if method == "particle" else _distances(values, particle_fit)
        return [f"`{method}`", at_reference(method), estimates, height, distances, warning_kinds(fit)]

    fits = {method: attempt_fit(model, data, method=method, **random)[0] for method in methods}
    return table(_HEADER, (row(method, fit) for method, fit in (fits | {"particle": particle_fit}).items()))


def run(runner: Runner) -> Findings:
    cases: dict[str, tuple[epispec.Model, Any]] = {
        "particle-boarding-school": (epispec.load("boarding_school"), "boarding_school.csv")
    }
    if runner.data is None:
        print("particle: Tristan da Cunha is skipped, since it needs --data", file=sys.stderr)
    else:
        cases["particle-tristan"] = spec("tristan_da_cunha"), tristan_table(runner.data)
    options = METHODS, runner.scaled(PARTICLES), runner.scaled(PARTICLES_IN_FIT), runner.seed, runner.workers
    return Findings({name: compare(model, data, *options) for name, (model, data) in cases.items()}, {})
