"""What the pictures of fits and forecasts show."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import stats
from support import SIR, cli, drawn, model, outbreak, write

import epispec
from epispec.distributions.observations import DISTRIBUTIONS
from epispec.report import figures
from epispec.report.panel import Curve, Panel, Points
from epispec.report.scatter import scatter_range
from epispec.report.sheet import Sheet, plot_sheet

SCHOOL = ("boarding_school", "boarding_school.csv")
ARRIVALS = "compartments: {X: 0}\npopulation: 1\nparameters: {a: 3}\ntransitions:\n  arrival: {to: X, rate: a}\n"
REPORTED = f"""{SIR}infected: [I]
observations:
  cases: {{distribution: poisson, mean: incidence(infection), outliers: 0.01}}
  ill: {{distribution: poisson, mean: I}}
"""
FITTED, INFERRED, LATER = "fitted, given the data", "inferred from the data", "later data, not fitted"


def panels(figure):
    return {axis.get_title(): axis for axis in figure.axes}


def reported():
    return outbreak(model(REPORTED.replace(", outliers: 0.01", "")), observe=True)[["time", "cases", "ill"]][1:]


def alone(panel, span, log_scale=False):
    return plot_sheet(Sheet("", span, [panel], [], [], []), "day", lambda times: None, log_scale).axes[0]


def test_a_fit_leads_with_the_data_then_rt_and_each_columns_residuals():
    table = reported()
    table.loc[30, "cases"] = 5000
    fit = epispec.fit(model(REPORTED), table, level=0.8, intervals="wald")
    axes, states = panels(fit.plot()), fit.states
    assert list(axes) == ["cases", "ill", "R(t)", "residuals: cases", "residuals: ill", "I", "S", "R"]
    assert len({axis.get_xlim() for axis in axes.values()}) == 1
    assert drawn(axes["ill"], "data").tolist() == table["ill"].tolist()
    assert drawn(axes["ill"], FITTED) == pytest.approx(states["I_smoothed"][1:], rel=0.01)
    ends = stats.poisson.interval(0.8, states["I_smoothed"][1:])
    assert drawn(axes["ill"], "80% range of the data") == pytest.approx(np.array(ends))
    assert drawn(axes["R(t)"], "80% interval") == pytest.approx(states[["Rt_lower", "Rt_upper"]].to_numpy().T)
    assert list(axes["R(t)"].lines[0].get_ydata()) == [1, 1]
    residuals = fit.residuals.query("name == 'ill'")["residual"]
    assert axes["residuals: ill"].lines[-1].get_ydata() == pytest.approx(residuals)
    assert axes["residuals: ill"].lines[2].get_ydata()[0] == pytest.approx(stats.norm.ppf(0.9))
    # The backlog is marked, and does not flatten the other rows.
    assert drawn(axes["cases"], "taken as an outlier").tolist() == [5000]
    assert drawn(axes["cases"], "outlier, off the scale") == axes["cases"].get_ylim()[1] < 150


def test_exact_counts_are_predicted_from_the_row_before_and_not_from_each_other():
    fit = epispec.fit("eyam", "eyam.csv")
    axes, label = panels(fit.plot()), "predicted from the rows before"
    assert drawn(axes["S"], label) == pytest.approx(fit.residuals.query("name == 'S'")["expected"])
    rates = {name: fit.estimates[name].value for name in fit.parameters}
    path = epispec.simulate("eyam", method="ode", times=[0.5], parameters=rates).to_frame()
    assert drawn(axes["I"], label)[0] == pytest.approx(path["I"].iloc[-1], rel=1e-4)


def test_the_ranges_are_those_of_a_poisson_process():
    axis = epispec.fit(model(ARRIVALS), pd.DataFrame({"time": range(4), "X": [0, 95, 210, 300]})).plot().axes[0]
    ends = stats.norm.interval(0.95, np.array([100, 195, 310]), 10)
    assert drawn(axis, "95% range of the data") == pytest.approx(np.array(ends), abs=0.6)
    times = np.array([1, 2.5, 3, 9, 10])
    axis = epispec.fit(model(ARRIVALS), pd.DataFrame({"time": times, "transition": "arrival"})).plot().axes[0]
    assert drawn(axis, "95% range of the data") == pytest.approx(np.array(stats.poisson.interval(0.95, times / 2)))


@pytest.mark.parametrize(
    ("name", "arguments", "law", "error"),
    [
        ("poisson", [0], stats.randint(0, 1), 0),
        ("negative_binomial", [30, 0.5], stats.nbinom(0.5, 0.5 / 30.5), 0),
        ("binomial", [20, 0.9], stats.binom(20, 0.9), 0),
        ("normal", [1, 3], stats.norm(1, 3), 1e-9),
        ("lognormal", [5, 0.7], stats.lognorm(0.7, scale=5), 1e-9),
        ("rounded_normal", [50, 10], stats.norm(50, 10), 0.5),
        ("beta_binomial", [100, 0.8, 5], stats.betabinom(100, 4, 1), 1),
    ],
)
def test_the_range_of_the_data_is_their_distributions(name, arguments, law, error):
    found = scatter_range(DISTRIBUTIONS[name], np.array(arguments, dtype=float)[:, None], 0.9)
    assert found[:, 0] == pytest.approx(law.interval(0.9), abs=error)


def test_a_log_of_events_has_rt():
    spec = model(f"{SIR}infected: [I]\n")
    fit = epispec.fit(spec, outbreak(spec, events=True))
    axis = panels(fit.plot())["R(t)"]
    first, (lower, upper) = drawn(axis, INFERRED)[0], drawn(axis, "95% interval")[:, 0]
    assert first == pytest.approx(0.99 * fit.estimates["beta"].value / fit.estimates["gamma"].value)
    assert 0.8 * first < lower < first < upper < 1.2 * first


def test_the_title_owns_up_to_borrowed_curves_other_series_and_a_failed_search():
    figure = epispec.fit(model(f"name: $a_$\n{SIR}"), outbreak(every=5, runs=2), method="contrast").plot()
    assert figure.get_suptitle().startswith(r"\$a_\$: fit by contrast, 2 series")
    assert "those of lna" in figure.get_suptitle()
    wild = pd.DataFrame({"time": range(4), "I": [10, 400, 2, 500]})
    figure = epispec.fit("sir", wild, method="particle", particles=100, seed=1).plot()
    assert "NOT CONVERGED" in figure.get_suptitle() and drawn(figure.axes[0], "data").tolist() == [10, 400, 2, 500]


def test_a_log_scale_keeps_zeros_and_leaves_the_residuals_alone():
    axes = panels(epispec.fit("eyam", "eyam.csv").plot(log_scale=True))
    zero, one, ten, hundred = axes["I"].transData.transform([(0, y) for y in (0, 1, 10, 100)])[:, 1]
    assert hundred - ten == pytest.approx(ten - one) and axes["I"].bbox.y0 < zero < one - 10
    assert [label.get_text() for label in axes["I"].get_yticklabels()][:2] == ["0", "1"]
    assert axes["residuals: I"].get_yscale() == "linear"


@pytest.mark.parametrize("values", [[0, 0, 0], [7, 7, 7], [0, 2e-5, 0.03], [-4, 0, 900]])
@pytest.mark.parametrize("log_scale", [False, True])
def test_any_data_are_in_view(values, log_scale):
    bottom, top = alone(Panel("", Points(np.arange(3), np.array(values, dtype=float))), (0, 2), log_scale).get_ylim()
    assert bottom < min(values) and max(values) < top


@pytest.mark.parametrize("command", ["fit", "forecast"])
def test_the_log_scale_needs_a_picture(command):
    arguments = (command, *SCHOOL, "--until", 16, "--log-scale")
    assert "Add --plot FILE" in (refusal := cli(*arguments)).err and refusal.status == 2 and not refusal.out
    assert cli(*arguments, "--plot", "log.svg").status == 0
    assert "log scale" in Path("log.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("days", "heights", "first", "last"),
    [
        (1, (0, 2e6), "00:00\n1 Jan 2020", "2M"),
        (9, (0, 40_000), "2 Jan\n2020", "40k"),
        (33, (59_999_900, 6e7), "6 Jan\n2020", "60,000,000"),
        (400, (0, 0.003), "Jan\n2020", "0.003"),
        (9000, (0, 3000), "2020", "3,000"),
    ],
)
def test_tick_labels_are_short_and_apart(days, heights, first, last):
    figure, (axis, *_) = figures.panels(3, "")
    dates = np.datetime64("2020-01-01", "s") + np.array([0, days], dtype="timedelta64[D]")
    axis.set(xlim=dates, ylim=heights)
    figures.time_axis(axis, dates, "day")
    labels, renderer = axis.get_xticklabels(), FigureCanvasAgg(figure).get_renderer()
    assert len(labels) > 2 and labels[0].get_text() == first and axis.get_yticklabels()[-1].get_text() == last
    assert all(a.x1 < b.x0 for a, b in pairwise(label.get_window_extent(renderer) for label in labels))
    assert not axis.xaxis.get_major_formatter().get_offset() and not axis.yaxis.get_major_formatter().get_offset()


def test_a_forecast_shows_the_recent_past_the_fan_and_the_later_data():
    table = reported()
    found = epispec.forecast(model(REPORTED), table, data_until=30, until=34, runs=50, seed=1)
    axes = panels(found.plot())
    assert list(axes)[:3] == ["cases", "ill", "R(t)"] and "growth_rate" not in axes
    left, right = axes["ill"].get_xlim()
    assert 0.25 <= 4 / (right - left) < 0.35
    assert drawn(axes["ill"], LATER).tolist() == table.query("30 < time <= 34")["ill"].tolist()
    assert drawn(axes["ill"], FITTED)[-1] == pytest.approx(table["ill"][30], rel=0.3)
    assert drawn(axes["R(t)"], "median") == pytest.approx(found.to_frame()["Rt_q50"])
    assert drawn(axes["R(t)"], INFERRED)[-1] == pytest.approx(drawn(axes["R(t)"], "median")[0], rel=0.1)
    assert [text.get_text() for text in axes["cases"].texts] == ["forecast from t = 30"]
    assert LATER in [text.get_text() for text in axes["ill"].figure.legends[0].get_texts()]


def test_a_heavy_tail_does_not_flatten_the_data():
    times, line = np.array([3.0, 4]), np.array([110.0, 120])
    fan = Curve(times, line, "median", {"95% band": (line / 2, np.array([300, 2.5e6]))})
    axis = alone(Panel("cases", Points(np.arange(3), np.array([80.0, 90, 100])), forecast=fan), (0, 4))
    assert 120 < axis.get_ylim()[1] < 250 and axis.texts[0].get_text() == "band up to 2.5M"


def test_later_rows_go_with_their_own_series_and_with_a_log():
    table = outbreak(every=5, runs=2).query("run == 1 or time > 20")
    axis = epispec.forecast("sir", table, data_until=20, until=30, runs=20, seed=1).plot().axes[0]
    assert drawn(axis, LATER).tolist() == table.query("run == 1 and 20 < time <= 30")["S"].tolist()
    log = pd.DataFrame({"time": np.arange(1, 21) / 2, "transition": "arrival"})
    axis = epispec.forecast(model(ARRIVALS), log, data_until=6, until=9, runs=20, seed=1).plot().axes[0]
    assert (drawn(axis, "data")[-1], drawn(axis, LATER)[-1]) == (12, 18)


def test_faults_in_later_rows_change_nothing_and_nothing_is_said_twice():
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=20), "cases": reported()["cases"][:20].cumsum()})
    options = ("--cumulative", "cases", "--data-until", "2021-03-12", "--until", "2021-03-16", "--seed", 1)

    def run(rows):
        rows.to_csv("cases.csv", index=False)
        return cli("forecast", write("reported.yaml", REPORTED), "cases.csv", *options, "--runs", 20)

    sound = run(table[:12])
    assert sound.status == 0 and sound.err.count("the model starts on") == 1
    assert vars(run(table)) == vars(sound)
    table.loc[table.index[14::2], "cases"] = 0  # which no running total does
    assert vars(run(table)) == vars(sound)
