"""Bu and Xue (2020), section 2: both rates of an SIS model from one look at time 1."""

from fractions import Fraction
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import epispec
from studies.common import SEED, Findings, Runner, fitted, table
from studies.drawing import BLACK, BLUE, RED, legend, panels

SPEC = "sis_complete_graph"
RUNS, LARGEST = 1000, 1000
LAMBDAS = (0.3, 0.5, 1.0, 2.0)
ALPHAS = (Fraction(3, 4), Fraction(2, 3), Fraction(3, 5), Fraction(11, 20))


def run(runner: Runner) -> Findings:
    sizes = range(20, LARGEST + 1, 140 if runner.quick else 10)
    looks = {rate: {size: _look(runner, rate, size) for size in sizes} for rate in LAMBDAS}
    return Findings(
        {"bu-xue-settings": _settings_table(runner), "bu-xue-intervals": _intervals_table(runner)},
        {"bu-xue-settings": _settings_figure(looks), "bu-xue-intervals": _intervals_figure(looks[2.0])},
    )


def _values(rate: float, size: int = LARGEST) -> dict[str, float]:
    return {"N": size, "lambda": rate, "theta": 1}


def _look(runner: Runner, rate: float, size: int) -> Any:
    seed = SEED + size + LARGEST * LAMBDAS.index(rate)  # so that no two points share their randomness
    return runner.simulate(SPEC, seed, times=[1], parameters=_values(rate, size)).to_frame()


def _fit(data: Any, rate: float, size: int, **options: Any) -> Any:
    return epispec.fit(SPEC, data, method="moments", parameters=_values(rate, size), **options)


def _settings_table(runner: Runner) -> str:
    rows = []
    for rate in LAMBDAS:
        options: dict[str, Any] = {"until": 1, "method": "moments", "parameters": _values(rate)}
        study, limit = runner.study(SPEC, RUNS, test=f"lambda != {rate}", **options), epispec.design(SPEC, **options)
        row: list[object] = [f"{rate:g}", fitted(study)]
        for name in ("lambda", "theta"):
            found = study.estimates[name]
            row += [found["mean"], found["sd"], limit.estimates[name]["se"], found["coverage"]]
        rows.append([*row, study.tests[0]["rejection_rate"]])
    spread = ["sd", "limit se", "coverage"]
    return table(["λ", "Fitted", "λ: mean", *spread, "θ: mean", *spread, "Size of the test"], rows)


def _intervals_table(runner: Runner) -> str:
    values, rows = _values(2.0), []
    typical = epispec.simulate(SPEC, method="ode", times=[1], parameters=values).to_frame()  # its fit is the truth
    for alpha in ALPHAS:
        options: dict[str, Any] = {"intervals": "moderate", "alpha": float(alpha)}
        stated = _fit(typical, 2.0, LARGEST, **options).to_dict()["estimates"]["lambda"]
        study = runner.study(SPEC, RUNS, until=1, method="moments", parameters=values, **options)
        levels = [stated["deviation_level"], stated["normal_level"], study.estimates["lambda"]["coverage"]]
        rows.append([alpha, fitted(study), stated["upper"] - stated["value"], *levels])
    return table(["α", "Fitted", "Half-width", "Their level", "Normal level", "Coverage"], rows)


def _settings_figure(looks: dict[float, dict[int, Any]]) -> Figure:
    figure, grid = panels("Estimates from one run at each n; dashes mark the true values", 2, 2)
    for axes, (rate, by_size) in zip(grid, looks.items(), strict=True):
        fits = [_fit(data, rate, size).estimates for size, data in by_size.items()]
        for name, true, colour in (("lambda", rate, BLUE), ("theta", 1, RED)):
            axes.plot(list(by_size), [fit[name].value for fit in fits], ".", color=colour, label=name)
            axes.axhline(true, color=colour, linestyle="--", linewidth=1)
        axes.set(title=f"λ = {rate:g}, θ = 1", xlabel="n", ylabel="estimate")
    legend(figure)
    return figure


def _intervals_figure(by_size: dict[int, Any]) -> Figure:
    figure, grid = panels("Moderate-deviation intervals for λ = 2, from one run at each n", 2, 2, sharey=True)
    sizes = np.array(list(by_size))
    for axes, alpha in zip(grid, ALPHAS, strict=True):
        fits = [_fit(data, 2.0, size, intervals="moderate", alpha=float(alpha)) for size, data in by_size.items()]
        lower, upper = np.transpose([[fit.estimates["lambda"].lower, fit.estimates["lambda"].upper] for fit in fits])
        covers = (lower <= 2) & (upper >= 2)
        for chosen, colour, label in ((covers, BLUE, "covers"), (~covers, RED, "misses")):
            axes.vlines(sizes[chosen], lower[chosen], upper[chosen], color=colour, linewidth=1.2, label=label)
        axes.axhline(2, color=BLACK, linestyle="--", linewidth=1, label="true value")
        axes.set(title=f"α = {alpha}", xlabel="n", ylabel="λ")
    legend(figure)
    return figure
