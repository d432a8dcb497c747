"""Fits of observations with `weekday`, `delay` and `outliers`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import cli, model, refused, values, warned

import epispec

ARRIVALS = """
compartments: {A: 0}
parameters: {level: 50}
transitions: {arrival: {to: A, rate: 1}}
observations:
  cases: {distribution: poisson, mean: level, weekday: true}
"""
DAYS = [f"cases_weekday[{day}]" for day in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")]


def daily(factors, weeks=8, first="2021-03-03"):
    dates = pd.date_range(first, periods=7 * weeks)
    return pd.DataFrame(
        {"date": dates, "cases": np.random.default_rng(1).poisson(80 * np.array(factors)[dates.day_of_week])}
    )


def shares_of(table):
    totals = table.groupby(table["date"].dt.day_of_week)["cases"].sum().to_numpy()
    return totals / totals.sum(), totals.sum()


@pytest.mark.parametrize("method", ["log-lna", "ode"])
def test_factors_are_the_multinomial_shares_of_the_days(method):
    table = daily([0.5, 1.3, 1.4, 1.2, 1.1, 0.9, 0.6])
    fit, (shares, total) = epispec.fit(model(ARRIVALS), table, method=method, intervals="profile"), shares_of(table)
    found = pd.DataFrame([vars(fit.estimates[name]) for name in DAYS])
    np.testing.assert_allclose(found["value"], 7 * shares, rtol=1e-3)
    np.testing.assert_allclose(found["se"], 7 * np.sqrt(shares * (1 - shares) / total), rtol=0.01)
    for end in ("lower", "upper"):
        logs = [stats.binom.logpmf(np.round(shares * total), total, p) for p in (shares, found[end] / 7)]
        np.testing.assert_allclose(2 * (logs[0] - logs[1]), 3.841, rtol=0.05)
    assert fit.aic == pytest.approx(2 * 7 - 2 * fit.loglik)  # six of the factors are free


@given(st.dictionaries(st.sampled_from(DAYS), st.floats(0.3, 1.1), max_size=6))
def test_factors_average_one_whichever_are_held(held):
    found = values(epispec.fit(model(ARRIVALS), daily([1] * 7, 2), fix=held, method="ode", intervals="wald"))
    assert sum((found | held).get(name, 7 - sum(held.values())) for name in DAYS) == pytest.approx(7)


def test_a_day_without_reports_is_held_at_zero_and_forecast_so():
    table = daily([2, 1, 1, 1, 1, 1, 0])
    assert epispec.fit(model(ARRIVALS), table, intervals="wald").fixed == {DAYS[6]: 0}
    ahead = epispec.forecast(model(ARRIVALS), table, until="2021-05-04", runs=500, seed=1).to_frame()
    by_day = ahead.set_index(ahead["date"].dt.day_of_week)["cases_mean"]
    assert by_day[6] == 0 and by_day[0] == pytest.approx(table["cases"][5::7].mean(), abs=3)


def test_few_cases_or_rows_leave_factors_at_one_and_still_give_a_forecast():
    table = daily([1] * 7, 3).assign(cases=[0, 0, 0, 0, 0, 0, 0, 0, 3, 0, 4, 5, 2, 0, 0, 1, 1, 0, 1, 0, 0])
    assert epispec.fit(model(ARRIVALS), table, intervals="wald").fixed == {DAYS[1]: 1, DAYS[2]: 1}
    assert (
        epispec.forecast(model(ARRIVALS), table, until="2021-03-30", runs=200, seed=1).draws("cases").any(axis=0).all()
    )
    assert epispec.fit(model(ARRIVALS.replace("true", "if_daily")), table[:13], intervals="wald").parameters == [
        "level"
    ]


@pytest.mark.parametrize("change", [lambda own: own[::7], lambda own: own.assign(date=range(1, len(own) + 1))])
def test_weekday_needs_dated_days_unless_it_is_optional(change):
    table = change(daily([1] * 7))
    table.rename(columns={"date": "time"}).to_csv("rows.csv", index=False)
    with refused("E420", "rows.csv:3", "needs dated daily rows", "Remove 'weekday'"):
        epispec.fit(model(ARRIVALS), "rows.csv")
    fit = epispec.fit(model(ARRIVALS.replace("true", "if_daily")), "rows.csv", intervals="wald")
    assert values(fit) == pytest.approx({"level": table["cases"].mean()}, rel=1e-4) and "weekday" not in str(fit)


@pytest.mark.parametrize("start", ["", "time: {start: 2021-03-01}"])
def test_series_that_start_on_different_days_keep_their_weekdays(start):
    first = daily([0.5, 1.3, 1.4, 1.2, 1.1, 0.9, 0.6]).assign(run=0)
    both = pd.concat([first, daily([0.5, 1.3, 1.4, 1.2, 1.1, 0.9, 0.6], first="2021-03-05").assign(run=1)])
    found = values(epispec.fit(model(ARRIVALS + start), both, intervals="wald"))
    assert [found[name] for name in DAYS] == pytest.approx(7 * shares_of(both)[0], rel=1e-3)


DELAYED = """
compartments: {A: 100000}
parameters: {wait: 2}
transitions: {onset: {from: A, per_capita: 1/3}}
observations:
  cases: {distribution: poisson, mean: incidence(onset) / 10, delay: {mean: wait, stages: 2}}
"""


def delayed_table():
    random = np.random.default_rng(1)
    times = random.exponential(3, 10_000) + random.gamma(2, 6 / 2, 10_000)
    return pd.DataFrame({"time": range(1, 41), "cases": np.histogram(times, range(41))[0]})


@pytest.mark.parametrize("method", ["log-lna", "lna", "ode"])
def test_a_delay_is_estimated(method):
    wait = epispec.fit(model(DELAYED), delayed_table(), method=method, intervals="wald").estimates["wait"]
    assert wait.value == pytest.approx(6, abs=4 * wait.se) and wait.se < 0.07


def test_a_delay_longer_than_the_data_is_refused():
    delayed_table().to_csv("rows.csv", index=False)
    with refused("E421", "rows.csv:41", "is 120 days on average", "Give the delay in days"):
        epispec.fit(model(DELAYED.replace("mean: wait", "mean: 120").replace("1/3", "1 / wait")), "rows.csv")


def test_cases_that_come_too_soon_for_their_delay_are_warned_of():
    text = (
        "compartments: {A: 0}\nparameters: {level: 50}\ntransitions: {arrival: {to: A, rate: level}}\nobservations:\n"
    )
    text += "  cases: {distribution: poisson, mean: incidence(arrival), delay: {mean: 5, stages: 3}}"
    table = daily([1] * 7)
    assert warned(epispec.fit(model(text), table, intervals="wald"), "comes too soon for its delay", "past_growth")
    fit = epispec.fit(model(text.replace("3}", "3, past_growth: 0}")), table, intervals="wald")
    assert not fit.warnings and values(fit)["level"] == pytest.approx(80, abs=4 * fit.estimates["level"].se)


@pytest.mark.parametrize("method", ["log-lna", "ode"])
@pytest.mark.parametrize(("row", "words"), [(20, "hardly moves the fit"), (55, "It is the last")])
def test_an_outlier_is_named_and_leaves_the_estimate(method, row, words):
    table = daily([1] * 7)
    table.loc[row, "cases"] = 2000
    table.to_csv("rows.csv", index=False)
    spec = model(ARRIVALS.replace("weekday: true", "outliers: 0.01"))
    fit = epispec.fit(spec, "rows.csv", method=method, intervals="wald")
    assert values(fit)["level"] == pytest.approx(table["cases"].drop(row).mean(), abs=0.1)
    assert warned(fit, f"rows.csv:{row + 2}: cases = 2000", str(table["date"][row].date()), words)
    model(ARRIVALS.replace(", weekday: true", ""))
    assert "'outliers: 0.01'" in cli("fit", "model.yaml", "rows.csv", "--intervals", "wald").err
