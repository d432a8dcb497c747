"""Guy, Larédo and Vergu (2015), section 4: the contrast on the SIR and on the seasonal SIRS."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import epispec
from studies.common import Findings, Runner, fitted, sir_values, table
from studies.drawing import BLACK, BLUE, GREEN, GREY, PURPLE, RED, legend, outline, panels, truth

RUNS = 1000


@dataclass(frozen=True)
class Scenario:
    r0: float
    d: float
    until: int
    size: int = 1000

    @property
    def values(self) -> dict[str, float]:
        return sir_values(self.size, self.r0, self.d)


@dataclass(frozen=True)
class Schedule:
    label: str
    colour: str
    rows: int | None = None  # by default one a day
    method: str = "contrast"

    def options(self, scenario: Scenario) -> dict[str, Any]:
        every = None if self.method == "mle" else scenario.until / (self.rows or scenario.until)
        return {"method": self.method, "until": scenario.until, "every": every, "parameters": scenario.values}


EVENTS = Schedule("mle, every event", RED, method="mle")
DAILY = Schedule("contrast, daily", BLUE)
TEN = Schedule("contrast, n = 10", BLACK, 10)
FIVE = Schedule("contrast, n = 5", GREEN, 5)
DENSE = Schedule("contrast, n = 2,000", PURPLE, 2000)
# These two ellipses all but coincide.
STYLES: dict[Schedule, dict[str, Any]] = {EVENTS: {"linewidth": 4, "alpha": 0.45}, DENSE: {"linestyle": "--"}}

BASE = Scenario(1.5, 3, 40)
FIGURE_2 = (BASE, Scenario(1.5, 7, 100), Scenario(5, 3, 20), Scenario(5, 7, 45))
FIGURE_4 = tuple(Scenario(1.5, 3, 40, size) for size in (400, 1000, 10_000))

SEASONAL = {"R0": 1.5, "d": 3.0, "lambda1": 0.15, "immunity": 2.0}
SEASONAL_DAYS = 20 * 365
# Label: method, days between rows, runs, colour and marker. A fit takes seconds, so the runs are few.
SEASONAL_FITS = {
    "contrast, daily": ("contrast", 1, 5, BLUE, "x"),
    "contrast, weekly": ("contrast", 7, 12, BLACK, "+"),
    "lna, weekly": ("lna", 7, 12, GREEN, "."),
}

Studies = dict[tuple[Scenario, Schedule], Any]


@cache
def _design(scenario: Scenario, schedule: Schedule) -> Any:
    return epispec.design("sir", region="R0,d", **schedule.options(scenario))


def run_sir(runner: Runner) -> Findings:
    cases = [(scenario, schedule) for scenario in FIGURE_2 for schedule in (EVENTS, DAILY, TEN)]
    cases += [(scenario, schedule) for scenario in FIGURE_4 for schedule in (EVENTS, DAILY, TEN, FIVE)]
    studies = {
        (scenario, schedule): runner.study("sir", RUNS, min_final_size=0.05, **schedule.options(scenario))
        for scenario, schedule in sorted(dict.fromkeys(cases), key=lambda case: (case[0].r0, case[0].d, case[0].size))
    }
    rows = []
    for (scenario, schedule), study in studies.items():
        row: list[object] = [f"{scenario.r0:g}, {scenario.d:g}, {scenario.size:,}", schedule.label, fitted(study)]
        for name in ("R0", "d"):
            found = study.estimates[name]
            row += [found["mean"], found["sd"], _design(scenario, schedule).estimates[name]["se"]]
        rows.append(row)
    header = ["R0, d, N", "Estimator", "Fitted", "R0: mean", "sd", "limit se", "d: mean", "sd", "limit se"]
    bound = _design(BASE, EVENTS).regions["planned"].area
    areas = [[s.label, _design(BASE, s).regions["planned"].area / bound] for s in (FIVE, TEN, DAILY, DENSE)]
    return Findings(
        {"guy-sir": table(header, rows), "guy-areas": table(["Schedule", "Area over that of `mle`"], areas)},
        {"guy-2": _figure_2(studies), "guy-3": _figure_3(studies), "guy-4": _figure_4(runner, studies)},
    )


def _ellipses(axes: Axes, studies: Studies, scenario: Scenario, schedules: tuple[Schedule, ...]) -> None:
    for schedule in schedules:
        style = STYLES.get(schedule, {})
        region = _design(scenario, schedule).regions["planned"]
        outline(axes, region, color=schedule.colour, label=schedule.label, **style)
        if (study := studies.get((scenario, schedule))) is not None:
            axes.plot(study.estimates["R0"]["mean"], study.estimates["d"]["mean"], "+", color=schedule.colour, ms=9)
    truth(axes, {"R0": scenario.r0, "d (days)": scenario.d})


def _figure_2(studies: Studies) -> Figure:
    figure, grid = panels("SIR, N = 1,000: limit 95% ellipses and mean estimates (+)", 2, 2)
    for axes, scenario in zip(grid, FIGURE_2, strict=True):
        _ellipses(axes, studies, scenario, (EVENTS, DAILY, TEN))
        axes.set_title(f"R0 = {scenario.r0:g}, d = {scenario.d:g}, T = {scenario.until}")
    legend(figure)
    return figure


def _figure_3(studies: Studies) -> Figure:
    figure, (axes,) = panels("SIR, N = 1,000, T = 40: limit 95% ellipses and mean estimates (+)", 1, 1, height=4.5)
    _ellipses(axes, studies, BASE, (EVENTS, DAILY, TEN, DENSE))
    legend(figure, 3)
    return figure


def _figure_4(runner: Runner, studies: Studies) -> Figure:
    figure, grid = panels("SIR: ten runs, then limit 95% ellipses and mean estimates (+)", 2, 3, sharey="row")
    for above, below, scenario in zip(grid[:3], grid[3:], FIGURE_4, strict=True):
        runs = runner.simulate("sir", until=scenario.until, every=0.25, runs=10, parameters=scenario.values)
        above.plot(runs.times, runs.columns["I"].T / scenario.size, color=GREY, linewidth=0.7)
        above.set(title=f"N = {scenario.size:,}", xlabel="day", ylabel="I / N")
        _ellipses(below, studies, scenario, (EVENTS, DAILY, TEN, FIVE))
        if below is not grid[3]:
            below.sharex(grid[3])
    legend(figure, 5)
    return figure


def run_seasonal(runner: Runner) -> Findings:
    common: dict[str, Any] = {"until": SEASONAL_DAYS, "parameters": SEASONAL}
    studies, rows = {}, []
    for label, (method, every, runs, _, _) in SEASONAL_FITS.items():
        options: dict[str, Any] = {"method": method, "every": every, **common}
        studies[label] = study = runner.study("seasonal_sirs", runs, simulator="tau", intervals="wald", **options)
        limit = epispec.design("seasonal_sirs", **options).estimates
        for name, true in SEASONAL.items():
            found = study.estimates[name]
            figures = [f"{value:.5f}" for value in (found["mean"], found["sd"], limit[name]["se"])]
            rows.append([label, fitted(study), name, f"{true:g}", *figures, f"{found['coverage']:.2f}"])
    header = ["Estimator", "Fitted", "Parameter", "True", "Mean", "sd", "Limit se", "Coverage"]

    ellipses, near = panels("Seasonal SIRS, 20 years: limit 95% ellipses of pairs of parameters", 2, 3)
    scatter, far = panels("Seasonal SIRS: each run's estimate, and the weekly limit ellipse", 2, 3)
    for close, wide, pair in zip(near, far, combinations(SEASONAL, 2), strict=True):
        daily, weekly = (
            epispec.design("seasonal_sirs", method="contrast", every=every, region=pair, **common).regions
            for every in (1, 7)
        )
        outline(close, daily["continuous"], color=RED, linewidth=3, label="continuous observation")
        outline(close, daily["planned"], color=BLUE, label="daily")
        outline(close, weekly["planned"], color=BLACK, label="weekly")
        outline(wide, weekly["planned"], color=RED, label="limit 95% ellipse", zorder=3)
        for label, (*_, colour, marker) in SEASONAL_FITS.items():
            wide.plot(*studies[label].to_frame()[list(pair)].to_numpy().T, marker, color=colour, label=label)
        for axes in (close, wide):
            truth(axes, {name: SEASONAL[name] for name in pair})
    legend(ellipses)
    legend(scatter, 5)
    return Findings({"guy-seasonal": table(header, rows)}, {"guy-7": ellipses, "guy-7-estimates": scatter})
