"""A forecast in the hubs' format, and at other quantiles."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import REPORTED, cli, model, refused, warned, write

import epispec

WEEKS = pd.date_range("2024-01-06", periods=4, freq="7D")
PANEL = pd.DataFrame({"date": [*WEEKS, *WEEKS[:3]], "state": ["01"] * 4 + ["02"] * 3})
PANEL["cases"] = [70, 230, 290, 130, 60, 210, 300]
QUICK = {"fix": ["gamma"], "method": "lna", "runs": 100, "seed": 1}
COLUMNS = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id,value"


def ahead(table=PANEL, spec=REPORTED, **options):
    return epispec.forecast(model(spec), table, **{"by": "state", **QUICK, **options})


def days(table):
    return table[["location", "horizon", "target_end_date"]].drop_duplicates().values.tolist()


def test_the_command_writes_what_a_hub_validates():
    PANEL.to_csv("panel.csv", index=False)
    flags = "--by state --fix gamma --method lna --runs 100 --seed 1 --format hubverse --reference-date 2024-02-03"
    ran = cli("forecast", write("r.yaml", REPORTED), "panel.csv", *flags.split(), "--target", "wk inc flu hosp")
    table = pd.read_csv(io.StringIO(ran.out), dtype=str)
    assert ran.out.startswith(f"{COLUMNS}\n2024-02-03,wk inc flu hosp,0,2024-02-03,01,quantile,0.01,")
    dates = ["2024-02-03", "2024-02-10", "2024-02-17", "2024-02-24"]
    assert days(table) == [[place, str(at), date] for place in ("01", "02") for at, date in enumerate(dates)]
    levels = (
        "0.01 0.025 0.05 0.1 0.15 0.2 0.25 0.3 0.35 0.4 0.45 0.5 0.55 0.6 0.65 0.7 0.75 0.8 0.85 0.9 0.95 0.975 0.99"
    )
    assert table["output_type_id"].tolist() == levels.split() * 8 and table["value"].str.isdigit().all()
    assert (np.diff(table["value"].astype(int).to_numpy().reshape(8, 23)) >= 0).all()


def test_the_values_are_those_of_the_runs_and_horizons_round_up():
    found = ahead(until="2024-02-10", quantiles=[0.9, 0.07, 0.5])
    table = found.to_hubverse("2024-02-12", "I")
    assert days(table)[:2] == [["01", -1, "2024-02-03"], ["01", 0, "2024-02-10"]] and set(table["target"]) == {"I"}
    assert table["value"].tolist()[-3:] == np.sort(found.draws("I", "02")[:, -1])[[6, 49, 89]].round().tolist()
    assert found.to_hubverse("2024-01-31")["horizon"].unique().tolist() == [1, 2]
    assert found.to_hubverse("2024-02-12", "ill=I").equals(table.assign(target="ill"))
    usual = found.to_frame()
    assert usual.columns[0] == "state" and list(usual.filter(like="cases_q")) == ["cases_q07", "cases_q50", "cases_q90"]
    assert usual["cases_q07"][0] == pytest.approx(np.quantile(found.draws("cases", "01")[:, 0], 0.07))
    with refused("E200", "no series '1'"):
        found.draws("cases", "1")

    first, second = found.series_forecasts
    broken = replace(first, values=np.where(np.arange(100)[:, None, None] == 7, np.nan, first.values))
    partial = replace(found, series_forecasts=[broken, second], form=found.form.for_hub("2024-02-03", None))
    assert set(partial.to_frame()["location"]) == {"02"} and warned(partial, "no finite value", "'01'")


def test_a_lone_series_is_named_by_where_and_may_have_no_dates():
    table = PANEL.assign(time=[7, 14, 21, 28, 7, 14, 21]).drop(columns="date")
    found = ahead(table, by=None, where={"state": "02"}, format="hubverse", reference_date=21)
    assert days(found.to_frame()) == [["02", 1, 28], ["02", 2, 35], ["02", 3, 42]]


def test_monthly_rows_have_targets_at_the_ends_of_months():
    table = pd.DataFrame({"month": ["2023-09", "2023-10", "2023-11", "2023-12"], "cases": [14, 20, 31, 35]})
    found = ahead(table, REPORTED + "time: {unit: month}", by=None, format="hubverse", reference_date="2024-01-31")
    ends = ["2024-01-31", "2024-02-29", "2024-03-31", "2024-04-30"]
    assert days(found.to_frame()) == [["all", at, end] for at, end in enumerate(ends)]


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ({"reference_date": None}, "E200", "--reference-date"),
        ({"format": "table", "until": 40}, "E200", "--format hubverse"),
        ({"reference_date": "3/2/2024"}, "E200", "Give a date"),
        ({"reference_date": 20240203}, "E200", "Give a date"),
        ({"reference_date": "2023-01-07"}, "E431", "already reach"),
        ({"quantiles": "5,50,95"}, "E200", "below 1"),
        ({"every": 1}, "E431", "7 apart"),
        ({"target": "infection"}, "E430", "not among"),
        (
            {"table": PANEL.assign(ill=9), "spec": REPORTED + "  ill: {distribution: poisson, mean: I}"},
            "E430",
            "could be",
        ),
    ],
)
def test_the_options_are_refused_before_the_fit(options, code, words, monkeypatch):
    monkeypatch.setattr("epispec.estimators.base.Estimator.checked_estimate", pytest.fail)
    with refused(code, words):
        ahead(**{"format": "hubverse", "reference_date": "2024-02-03", **options})
