"""Fierro (2012), sections 4.2 and 7: the SIS bands, and the martingale estimator on the general epidemic."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import epispec
from studies.common import SEED, Findings, Runner, table
from studies.drawing import BLACK, BLUE, GREEN, GREY, RED, legend, panels

SPEC = Path(__file__).with_name("fierro.yaml")
RUNS, UNTIL, TEST_SIZE = 1000, 10, 300
CRITICAL = stats.norm.ppf(0.95)
# The share infectious at first, which the paper does not give. docs/papers.md says where these come from.
FEW, HALF = 0.0356, 0.5

# Published. Table 1 is n: the percentage in the last class, and the SD of the ten counts per 1,000 runs.
TABLE_1 = {30: (22.0, 43.3), 50: (16.5, 25.4), 100: (11.8, 11.8), 300: (12.3, 10.4), 500: (9.6, 7.9), 1000: (11.4, 7.2)}
TABLE_3 = {
    100: (2.87, 0.82, 1.76),
    200: (1.73, 1.17, 0.74),
    500: (1.82, 0.99, 0.93),
    1000: (1.91, 0.98, 0.99),
    2000: (1.95, 1.01, 0.97),
    5000: (2.01, 0.99, 1.01),
    10_000: (2.00, 1.00, 1.01),
}
TABLE_4 = {0: 0.000, 2: 0.023, 4: 0.151, 5: 0.296, 6: 0.467, 8: 0.762, 10: 0.911, 12: 0.982, 14: 0.997}
TABLE_5 = {0: 0.050, 2: 0.144, 4: 0.318, 5: 0.428, 6: 0.545, 8: 0.757, 10: 0.900, 12: 0.969, 14: 0.992}
BAND_REACH = 0.0226


def run(runner: Runner) -> Findings:
    band_table, bands = _bands(runner)
    power_tables, power = _power(runner)
    tables = {"fierro-bands": band_table, "fierro-1": _table_1(runner), "fierro-3": _table_3(runner), **power_tables}
    return Findings(tables, {"fierro-bands": bands, "fierro-power": power})


def _bands(runner: Runner) -> tuple[str, Figure]:
    figure, grid = panels("SIS, β = 3, γ = 1: one run, the ODE and the pointwise 95% band", 1, 3)
    rows = []
    for number, (axes, (size, share)) in enumerate(zip(grid, [(1000, 1 / 3), (10, 2 / 3), (5000, 2 / 3)], strict=True)):
        values = {"N": size, "I0": math.floor(size * share), "beta": 3, "gamma": 1}
        options: dict[str, Any] = {"until": UNTIL, "every": max(0.02, 1 / size), "parameters": values}
        limit = epispec.simulate("sis", method="lna", **options)
        centre, reach = limit.columns["I"][0] / size, stats.norm.ppf(0.975) * limit.sd[:, 1] / size
        paths = runner.simulate("sis", method="binomial", dt=1 / size, runs=runner.runs(200), **options).columns["I"]
        inside = (np.abs(paths / size - centre) <= reach)[:, 1:]
        published = BAND_REACH if size == 5000 else ""
        shares = [inside.mean(), inside.all(axis=1).mean()]
        rows.append([number + 1, f"{size:,}", len(paths), str(published), f"{reach[-1]:.4f}", *shares])
        axes.plot(limit.times, paths[0] / size, color=BLUE, linewidth=0.8, label="binomial chain")
        axes.plot(limit.times, centre, color=BLACK, label="ODE")
        axes.plot(limit.times, np.transpose([centre - reach, centre + reach]), "--", color=RED, label="95% band")
        axes.set(title=f"Figure {number + 1}: n = {size:,}", xlabel="time", ylabel="I / n")
    legend(figure)
    header = ["Figure", "n", "Runs", "Half-width: his", "ours", "Points inside", "Whole paths inside"]
    return table(header, rows), figure


def _values(size: int, share: float, delta: float = 0) -> dict[str, float]:
    """With R0 = 1 + delta / sqrt(size)."""
    return {"N": size, "I0": round(size * share), "beta": 2 * (1 + delta / math.sqrt(size))}


def _chain(runner: Runner, runs: int, size: int, share: float, delta: float = 0, **options: Any) -> Any:
    """His setting: the binomial chain with step 1 / n, seen at every step."""
    options |= {"until": UNTIL, "every": 1 / size, "dt": 1 / size, "parameters": _values(size, share, delta)}
    return runner.study(SPEC, runs, simulator="binomial", method="martingale", **options)


def _limit_se(values: dict[str, float]) -> dict[str, float]:
    planned = epispec.design(SPEC, until=UNTIL, every=0.01, method="martingale", parameters=values)
    return {name: estimate["se"] for name, estimate in planned.estimates.items()}


def _table_1(runner: Runner) -> str:
    edges, rows = stats.chi2.ppf(np.arange(1, 10) / 10, 2), []
    for size, published in TABLE_1.items():
        row, failed = [f"{size:,}", *map(str, published)], 0
        for share in (FEW, HALF):
            study, se = _chain(runner, RUNS, size, share), _limit_se(_values(size, share))
            frame = study.to_frame()
            norms = sum(((frame[name] - study.estimates[name]["true"]) / se[name]) ** 2 for name in ("beta", "gamma"))
            classes = np.bincount(np.searchsorted(edges, norms), minlength=10) / len(frame)
            row += [f"{100 * classes[-1]:.1f}", f"{1000 * classes.std(ddof=1):.1f}"]
            failed += study.failed
        rows.append([*row, str(failed)])
    return table(["n", "His: last class", "SD", "Few: last class", "SD", "Half: last class", "SD", "Failed"], rows)


def _table_3(runner: Runner) -> str:
    rows = []
    for size, published in TABLE_3.items():
        row: list[object] = [f"{size:,}", ", ".join(f"{value:.2f}" for value in published)]
        for share in (FEW, HALF):
            values = _values(size, share)
            options: dict[str, Any] = {"until": UNTIL, "every": 1 / size, "dt": 1 / size, "parameters": values}
            data = runner.simulate(SPEC, SEED + size, method="binomial", **options).to_frame()
            found = epispec.fit(SPEC, data, method="martingale", parameters=values).estimates
            row.append(", ".join(f"{found[name].value:.2f}" for name in ("beta", "gamma", "R0")))
            row.append(f"{_limit_se(values)['R0']:.3f}")
        rows.append(row)
    return table(["n", "His β, γ, R0", "Few: β, γ, R0", "limit se of R0", "Half: β, γ, R0", "limit se of R0"], rows)


def _power(runner: Runner) -> tuple[dict[str, str], Figure]:
    root, deltas = math.sqrt(TEST_SIZE), np.array(list(TABLE_4))
    few, half = (root * _limit_se({"N": TEST_SIZE, "I0": TEST_SIZE * share})["R0"] for share in (FEW, HALF))
    rates, failed = [], []
    for delta in TABLE_4:
        studies = [_chain(runner, RUNS, TEST_SIZE, share, delta, test="R0 > 1") for share in (FEW, HALF)]
        values = _values(TEST_SIZE, FEW, delta)
        studies.append(runner.study(SPEC, RUNS, until=UNTIL, method="mle", test="R0 > 1", parameters=values))
        his_few, his_half, ratio = (study.tests[0]["rejection_rate"] for study in studies)
        by_variance = np.mean(root * (studies[1].to_frame()["R0"] - 1) / half**2 > CRITICAL)
        rates.append([his_few, ratio, his_half, by_variance])
        failed.append(sum(study.failed for study in studies))
    labels = ["Few", "Few, likelihood ratio", "Half", "Half, over v₀²"]
    table_4 = table(
        ["Δ", "His", *labels, "Failed"],
        [[*published, *row, count] for published, row, count in zip(TABLE_4.items(), rates, failed, strict=True)],
    )
    scales = {f"Few, v₀ = {few:.4f}": few, f"Half, v₀ = {half:.4f}": half, f"Half, v₀² = {half**2:.4f}": half**2}
    table_5 = table(
        ["Δ", "His", *scales],
        [
            [delta, his, *(stats.norm.cdf(delta / v - CRITICAL) for v in scales.values())]
            for delta, his in TABLE_5.items()
        ],
    )

    figure, (axes,) = panels("The test of R0 > 1 at n = 300, where R0 = 1 + Δ / √n", 1, 1, height=4)
    for label, column, colour in zip(labels, np.transpose(rates), (BLUE, GREEN, GREY, RED), strict=True):
        label = label.replace("Few", f"ι(0) = {FEW}").replace("Half", f"ι(0) = {HALF}")
        axes.plot(deltas, column, color=colour, label=label)
    axes.plot(deltas, list(TABLE_4.values()), "o", color=BLACK, label="His Table 4 (simulated)")
    axes.plot(deltas, list(TABLE_5.values()), "x", color=BLACK, label="His Table 5 (limit)")
    axes.set(xlabel="Δ", ylabel="share of runs that reject")
    legend(figure, 3)
    return {"fierro-4": table_4, "fierro-5": table_5}, figure
