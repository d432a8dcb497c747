"""Totals that fall, negative counts, and rows that --since drops."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import REPORTED, SINCE_PREVIOUS, SIR, case, cells, cli_json, model, read, refused, shared, values, warned

import epispec

SEIR = case("seir.yaml")


def rows(counts, name="cases", step=1):
    return pd.DataFrame({"time": step * np.arange(1, len(counts) + 1), name: np.array(counts, dtype=float)})


def test_a_total_that_falls_is_missing():
    table = read(case("tables/total_falls.csv"), SEIR, cumulative="cases")
    assert cells(table) == [3, 5, 12, None, 14] and warned(table, "falls on line 5")


def test_a_negative_count_is_missing():
    table = read(case("tables/negative_new_cases.csv"), SEIR)
    assert cells(table) == [3, 5, None, 9, 14] and warned(table, "negative on line 4")
    assert cells(read(rows([3, -1, 4, -9], "infection")), "infection") == [3, None, 4, None]
    assert cells(read(rows([3, -99, 10, 12]), cumulative="cases")) == [3, None, None, 2]


def test_a_negative_compartment_is_refused_and_a_negative_measurement_is_kept():
    with refused("E406", "I cannot be -1"):
        read(rows([3, -1], "I"))
    assert cells(read(rows([3, -1]), REPORTED.replace("poisson", "normal, sd: 2"))) == [3, -1]


@pytest.mark.parametrize(
    ("counts", "options"), [([3, 8, 20, 19, 33], {"cumulative": "cases"}), ([3, 5, 12, -1, 14], {})]
)
def test_a_correction_ends_a_period(counts, options):
    """The row after it is not taken to hold the cases of both."""
    expected, spec = epispec.loglik(model(REPORTED), rows([3, 5, 12, np.nan, 14])).loglik, model(SINCE_PREVIOUS)
    assert epispec.loglik(spec, rows(counts), **options).loglik == pytest.approx(expected)
    assert epispec.loglik(spec, epispec.read_data(spec, rows(counts), **options).to_frame()).loglik == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    "counts", [[3, 8, 20, 9, 2], [0, 0, 1, 0, 0, 2, 0, 0, 1, 0], [5, 9, 7, 15, 12, 30, 22, 41, 35]]
)
def test_new_cases_are_no_running_total(counts):
    with refused("E408", "no running total", "leave out --cumulative"):
        read(rows(counts), cumulative="cases")


def test_many_small_revisions_are_still_a_running_total():
    assert cells(read(rows([900, 1000, 999, 1001, 1000, 1002, 1001]), cumulative="cases")).count(None) == 3


@pytest.mark.parametrize("slip", [0, 1300])
def test_a_slip_in_a_total_is_named(slip):
    assert warned(read(rows([100, 110, 121, slip, 140, 150]), cumulative="cases"), "line 4", "out of line")


def test_a_run_of_false_zeros_is_named_even_if_the_fall_is_dropped():
    assert warned(read(rows([10, 20, 30, 40, 0, 0, 70, 80, 90]), cumulative="cases", since=6), "line 6", "out of line")


def test_a_first_total_that_holds_earlier_cases_is_named():
    assert warned(read(rows([500, 510, 521]), cumulative="cases"), "first total", "500")


def test_since_leaves_the_first_rows_period_alone():
    spec, table, options = case("since_previous.yaml"), case("since_previous.csv"), {"fix": "gamma", "since": 28}
    plain = model(spec.read_text().replace(", period: since_previous", ""))
    assert values(epispec.fit(spec, table, **options)) == pytest.approx(values(epispec.fit(plain, table, **options)))
    drawn = epispec.read_data(spec, table, since=28).plot()
    assert [axis.get_title() for axis in drawn.axes] == ["cases"]
    assert values(epispec.fit(spec, table, method="lna", **options))["rho"] == pytest.approx(0.257, abs=1e-3)


@pytest.mark.parametrize(("spec", "name"), [(SINCE_PREVIOUS, "cases"), (SIR, "infection")])
def test_a_bootstrap_keeps_the_periods(spec, name):
    counts = epispec.simulate(model(SIR), until=42, every=7, incidence=True, seed=1).to_frame()["infection"][1:]
    options = {"since": 14, "fix": "gamma", "intervals": "bootstrap", "replicates": 100, "seed": 1, "workers": 1}
    beta = epispec.fit(model(spec), rows(counts, name, 7), **options).estimates["beta"]
    assert 0.4 < beta.lower < beta.value < beta.upper < 0.65


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=40)
@given(
    st.lists(st.integers(0, 30), min_size=3, max_size=8),
    st.integers(1, 7),
    st.sampled_from([(REPORTED, "cases"), (SINCE_PREVIOUS, "cases"), (REPORTED, "infection")]),
    st.booleans(),
)
def test_dropping_rows_is_the_same_as_blanking_them(counts, dropped, kind, is_total):
    (spec, name), dropped = kind, min(dropped, len(counts) - 1)
    blanked = rows([np.nan] * dropped + counts[dropped:], name, 2)
    table, options = (np.cumsum(counts), {"cumulative": name}) if is_total else (counts, {})
    found = epispec.loglik(model(spec), rows(table, name, 2), since=2 * dropped + 1, method="lna", **options)
    assert found.loglik == pytest.approx(epispec.loglik(model(REPORTED), blanked, method="lna").loglik, rel=1e-4)


def test_since_warns_when_it_moves_the_start_past_cases():
    spec, table, since = case("since_dated.yaml"), case("since_dated.csv"), "2024-01-29"
    assert warned(read(table, spec, since=since), "moves the model's start", "time: {start: 2024-01-01}")
    kept = read(table, spec.read_text() + "time: {start: 2024-01-01}", since=since)
    assert not kept.warnings and cells(kept, "time")[0] == 28
    assert not read("date,cases\n2024-01-01,0\n2024-01-02,0\n2024-01-03,1", since="2024-01-02").warnings
    whole_state = "date,S,I\n2024-01-01,990,10\n2024-01-02,900,80\n2024-01-03,850,90"
    assert not read(whole_state, since="2024-01-02").warnings
    timed = SIR.replace("beta * S", "(beta if t < 9 else 0) * S")
    assert warned(read(whole_state, timed, since="2024-01-02"), "the spec's own times move")


def test_a_running_total_that_an_anchored_series_restarts_is_named():
    spec = SIR + "observations:\n  seen: {distribution: poisson, mean: cumulative(infection)}"
    table = "time,S,I,seen\n0,990,10,0\n5,950,30,40\n9,900,50,90"
    assert warned(read(table, spec, since=5), "count from the first row") and not read(table, spec).warnings


def test_the_who_ebola_table_fits_unedited():
    file = shared("surveillance/who_ebola_2014_country_timeseries.csv")
    text = SEIR.read_text().replace("size: k}", "size: k, period: since_previous}")
    spec, published = model(text.replace("sigma: 1/4, gamma: 1/5", "sigma: 1/9, gamma: 1/7")), pd.read_csv(file)[::-1]
    for title in published.columns[2:]:
        rises = np.diff(published[title].dropna(), prepend=0)
        found = epispec.read_data(spec, file, column={"cases": title}, cumulative="cases").to_frame()["cases"]
        assert found.dropna().tolist() == rises[rises >= 0].tolist()
    fit = cli_json("fit", "model.yaml", file, "--column", "cases=Cases_Guinea", "--cumulative", "cases")
    assert fit["converged"] and 1 < fit["estimates"]["R0"]["value"] < 1.6


def test_italys_regional_table_fits_unedited():
    file, spec = shared("italy/regions.csv"), model(SEIR.read_text().replace("size: k}", "size: k, period: 1}"))
    published, column = pd.read_csv(file), {"cases": "nuovi_positivi"}
    national = read(file, spec, column=column, sum=True)
    assert cells(national) == published.groupby("data")["nuovi_positivi"].sum().tolist()
    assert cells(national, "time") == list(range(1, 99))
    where = {"denominazione_regione": "Liguria"}
    fit = epispec.fit(SEIR, file, column=column, where=where, parameters={"N": 1.5e6})
    assert fit.converged and warned(fit, "negative on lines 135 and 156") and 1.5 < values(fit)["R0"] < 3
    assert warned(read(file, SEIR, column={"cases": "totale_casi"}, where=where), "--cumulative cases")
