"""Pan, Gray, Greenhalgh and Mao (2014): least squares and its regions for an SIS model with environmental noise."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import epispec
from studies.common import Findings, Runner, fitted, table
from studies.drawing import BLACK, BLUE, GREEN, GREY, RED, outline, panels, truth

SPEC = "sis_noise"
RUNS, STEP, POPULATION = 400, 0.001, 100
TRUE = {"beta": 0.5, "eta": 45.0}

# Table 1. Sample: its schedule, and the published widths of the intervals for beta and for eta in three repeats.
SAMPLES: dict[str, tuple[dict[str, Any], str, str]] = {
    "A": ({"until": 25, "every": 0.02, "series": 1}, "0.76, 0.46, 0.45", "74.52, 42.64, 43.79"),
    "B": ({"until": 25, "every": 0.005, "series": 1}, "0.72, 0.41, 0.43", "70.76, 39.68, 41.94"),
    "A, C, D, E": ({"until": 25, "every": 0.02, "series": 4}, "0.32, 0.23, 0.22", "31.94, 22.47, 20.88"),
    "F": ({"until": 100, "every": 0.02, "series": 1}, "0.33, 0.30, 0.22", "34.01, 29.79, 21.22"),
}
# Panel: the years and the number of series of each region in it.
REGIONS = {
    "Figure 1a": [(1, 1)],
    "Figure 1b": [(5, 1), (20, 1), (50, 1)],
    "Figure 2a": [(1, 10)],
    "Figure 2b": [(1, 1), (1, 2), (1, 5)],
}
LARGE, LARGE_RUNS = (5, 100), 100  # Figure 3


def run(runner: Runner) -> Findings:
    large = _fit(runner, *LARGE)
    exact, ratio = (large.region(list(TRUE), kind) for kind in ("f", "lr"))
    tables = {"pan-noise": _noise_table(runner), "pan-1": _table_1(runner)}
    tables["pan-regions"] = _regions_table(runner, exact, ratio)
    return Findings(tables, {"pan-regions": _figure(runner, exact, ratio)})


def _noise_table(runner: Runner) -> str:
    rows = []
    for label, sigma in {"σ² = 0.03, as printed": math.sqrt(0.03), "σ = 0.03": 0.03}.items():
        options: dict[str, Any] = {"until": 25, "every": STEP, "dt": STEP, "parameters": {"sigma": sigma}}
        paths = runner.simulate(SPEC, method="sde", runs=runner.runs(100), **options).columns["I"]
        inside = ((paths > 0) & (paths < POPULATION)).all(axis=1)
        rows.append([label, len(paths), int(inside.sum()), f"{np.median(paths[:, -1]):.2g}"])
    return table(["Noise", "Runs", "Inside (0, N) for 25 years", "Median I at the end"], rows)


def _table_1(runner: Runner) -> str:
    rows = []
    for sample, (schedule, *published) in SAMPLES.items():
        study = runner.study(SPEC, RUNS, method="least-squares", simulator="sde", dt=STEP, **schedule)
        frame = study.to_frame()
        for name, theirs, digits in zip(TRUE, published, (2, 1), strict=True):
            low, middle, high = (frame[f"{name}_upper"] - frame[f"{name}_lower"]).quantile([0.05, 0.5, 0.95])
            ours = f"{middle:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
            found = study.estimates[name]
            rows.append([sample, fitted(study), name, theirs, ours, found["mean"], found["coverage"]])
        sigma = study.estimates["sigma"]
        rows.append([sample, fitted(study), "sigma", "", "", f"{sigma['mean']:.4f}", sigma["coverage"]])
    header = ["Sample", "Fitted", "Parameter", "Their widths", "Our median (5% to 95%)", "Mean estimate", "Coverage"]
    return table(header, rows)


def _regions_table(runner: Runner, exact: Any, ratio: Any) -> str:
    rows = []
    for years, series in [*sorted({case for cases in REGIONS.values() for case in cases}), LARGE]:
        options: dict[str, Any] = {"until": years, "every": 0.01, "series": series, "dt": STEP, "region_kind": "f"}
        runs = LARGE_RUNS if (years, series) == LARGE else RUNS
        study = runner.study(SPEC, runs, method="least-squares", simulator="sde", **options)
        area = _fit(runner, years, series).region(list(TRUE), "f").area
        rows.append([years, series, area, fitted(study), study.estimates["beta"]["mean"], study.joint_coverage])
    header = ["T", "m", "Area in the figure", "Fitted", "Mean estimate of β", "Coverage of the F region"]
    comparison = f"In Figure 3 the likelihood-ratio region has {ratio.area / exact.area:.3f} times the F region's area."
    return f"{table(header, rows)}\n\n{comparison}"


def _fit(runner: Runner, years: int, series: int) -> Any:
    data = runner.simulate(SPEC, method="sde", until=years, every=0.01, dt=STEP, runs=series).to_frame()
    return epispec.fit(SPEC, data, method="least-squares")


def _figure(runner: Runner, exact: Any, ratio: Any) -> Figure:
    figure, grid = panels(
        "95% regions for β and η, each from one data set; dotted lines cross at the true values", 2, 3, 3.4
    )
    for axes, (title, cases) in zip(grid, REGIONS.items(), strict=False):
        for (years, series), colour in zip(cases, (BLACK, GREEN, BLUE), strict=False):
            fit = _fit(runner, years, series)
            outline(axes, fit.region(list(TRUE), "f"), color=colour, label=f"T = {years}, m = {series}")
            if len(cases) == 1:
                beta, eta = (fit.estimates[name] for name in TRUE)
                box = [beta.lower, beta.upper], eta.lower, eta.upper
                axes.fill_between(*box, color=GREY, alpha=0.2, linewidth=0, label="separate intervals")
        axes.set_title(title)
    outline(grid[4], exact, color=GREY, linewidth=4, label="exact F")
    outline(grid[4], ratio, color=RED, label="likelihood ratio")
    grid[4].set_title(f"Figure 3: T = {LARGE[0]}, m = {LARGE[1]}")
    grid.pop().remove()
    for axes in grid:
        axes.legend(loc="upper left", framealpha=1, fontsize="small")
        truth(axes, TRUE)
    return figure
