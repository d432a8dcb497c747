"""`backtest`: it knows nothing of the future, its baseline is the hub's, and one bad origin costs no other."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import REPORTED, cli, drawn, model, refused, shared, warned, write

import epispec
from epispec.errors import ComputationError, Interrupted
from epispec.inference.forecasting.projection import SeriesForecast
from epispec.inference.scoring.baseline import flat_quantiles
from epispec.inference.scoring.origins import read_origins

DAYS = pd.date_range("2024-01-03", periods=8, freq="3D")
PANEL = pd.DataFrame({"date": [*DAYS, *DAYS], "location": ["01"] * 8 + ["02"] * 8})
PANEL["cases"] = [22, 41, 80, 115, 140, 121, 90, 60, 18, 45, 71, 120, 131, 128, 84, 66]
QUICK = {"by": "location", "fix": ["gamma"], "method": "lna", "runs": 40, "seed": 1, "ahead": 6}


def backtest(table=PANEL, **options):
    return epispec.backtest(model(REPORTED), table, **QUICK | options)


@pytest.fixture
def script(monkeypatch):
    """Stands in for the fits. `faults` are raised in place of those at the rows' counts that it has."""

    def forecast_from(self, data, until, every, seed, refit):
        rows = len(data.series[0].times)
        forecast_from.calls.append((rows, refit))
        if refit and rows in forecast_from.faults:
            raise forecast_from.faults[rows]
        runs = np.broadcast_to(np.arange(100.0, 140)[:, None, None], (40, 3, 1))
        found = [
            SeriesForecast(own, own.times[-1] + every * np.arange(1, 4), ("cases",), runs, None, None)
            for own in data.series
        ]
        return found, [f"the dispersion is {rows}.5"]

    forecast_from.calls, forecast_from.faults = [], {}
    monkeypatch.setattr("epispec.api.backtest._Forecaster.__call__", forecast_from)
    return forecast_from


@pytest.mark.parametrize("as_of", [None, "as_of"])
def test_what_is_published_after_an_origin_does_not_change_its_forecast(as_of):
    origin, table = DAYS[4], PANEL
    if as_of:
        first = PANEL.assign(as_of=PANEL["date"] + pd.Timedelta(days=1), cases=PANEL["cases"] - 9)
        table = pd.concat([first, PANEL.assign(as_of=PANEL["date"] + pd.Timedelta(days=4))], ignore_index=True)
    is_later = table[as_of or "date"] > origin
    changed = table.assign(cases=np.where(is_later, 2 * table["cases"] + 1, table["cases"]))[:-1]
    changed = pd.concat([table[is_later].query("location == '01'").assign(location="00"), changed])
    if as_of:  # a row from before all the others, and a withdrawal
        late = {"date": [DAYS[0] - pd.Timedelta(days=3), DAYS[1]], "location": "01", "cases": [5, np.nan]}
        changed = pd.concat([changed, pd.DataFrame(late).assign(as_of=DAYS[6])])
    one = backtest(table, as_of=as_of, origins=[DAYS[3], origin], refit=2)
    other = backtest(changed, as_of=as_of, origins=[DAYS[3], origin, DAYS[5]], refit=2)
    ours, theirs = one.to_hubverse(), other.to_hubverse()
    pd.testing.assert_frame_equal(ours, theirs[theirs["reference_date"] <= "2024-01-15"])
    assert ours["reference_date"].nunique() == 2 and one.each["truth"].sum() < other.each["truth"].sum()


def test_an_origins_forecast_is_the_one_that_forecast_gives_and_score_agrees():
    table = PANEL[:8].assign(time=np.arange(3, 25, 3))[["time", "cases"]]
    table.to_csv("t.csv", index=False)
    flags = "--origins 12:21:9 --ahead 6 --fix gamma --set gamma=0.3 --method lna --runs 40 --seed 1 -o f.csv --json"
    found = json.loads(cli("backtest", write("r.yaml", REPORTED), "t.csv", *flags.split()).out)
    again = epispec.score("f.csv", "t.csv").to_dict()
    for part in ("overall", "by_horizon"):
        for ours, theirs in zip(found[part], again[part], strict=True):
            assert ours | theirs | {"model": ours["model"]} == ours
    assert found["overall"][0]["targets"] == 3 and "last value" in found["baseline"]
    options = {"fix": {"gamma": 0.3}, "method": "lna", "runs": 40, "seed": found["origins"][1]["seed"]}
    alone = epispec.forecast("r.yaml", "t.csv", data_until=21, until=27, **options).to_hubverse(21)
    assert alone.values.tolist() == pd.read_csv("f.csv").query("reference_date == 21").values.tolist()


def test_bad_origins_are_named_and_the_fit_is_tried_again(script):
    script.faults = dict.fromkeys([2, 5], ComputationError("E313", "the fit did not converge", "Try again."))
    found = backtest(origins=["2023-12-01", *DAYS[1:]], refit=4)
    fits = [(2, True), (3, True), (4, False), (5, True), (5, False), (6, True), (7, False), (8, False)]
    assert script.calls == fits and "Origins with no forecast: 2023-12-01, 2024-01-06." in str(found)
    assert warned(found, "no forecast at origin 2023-12-01") and warned(
        found, "no forecast at origin 2024-01-06", "E313"
    )
    assert warned(found, "last good one is used at origin 2024-01-15") and found.baseline[:40] in str(found)
    assert [own for own in found.warnings if "dispersion" in own] == [
        "at 6 of 8 origins, first at 2024-01-09: the dispersion is 3.5"
    ]
    assert found.to_hubverse()["reference_date"].max() == "2024-01-24" and len(found.left_out) == 6
    with refused("E313", "no origin gave a forecast"):
        backtest(origins=DAYS[1])
    with refused("E437", "longer --ahead"):
        backtest(origins=DAYS[3], ahead=2)


def test_ctrl_c_keeps_the_finished_origins(script):
    script.faults = {5: KeyboardInterrupt()}
    with pytest.raises(Interrupted) as caught:
        backtest(origins=DAYS[2:])
    assert len(caught.value.result.by_origin) == 2 and warned(caught.value.result, "first 2 of 6 origins")


def test_forecasts_with_no_truth_yet_are_kept_and_drawn(script):
    found = backtest(origins=DAYS[-1], quantiles="0.25,0.5,0.75", exclude="02")
    assert found.to_hubverse()["value"].tolist() == [109, 119, 129] * 4 and found.to_dict()["overall"] == []
    assert "No forecast can be scored yet" in str(found) and found.to_frame().empty
    (axis,) = found.plot().axes
    assert drawn(axis, "50% band").tolist() == [[109, 109], [129, 129]]


def test_the_relative_score_is_over_a_baseline_worked_out_by_hand(script):
    # The last value is 80. The steps are -39, -19, 19 and 39, whose quartiles are -24 and 24.
    found = backtest(PANEL[:8], origins=DAYS[2], ahead=3, quantiles=[0.25, 0.5, 0.75]).overall.loc[0]
    flat, ours = 2 * (0.25 * 59 + 0.5 * 35 + 0.75 * 11) / 3, 2 * (0.25 * 6 + 0.5 * 4 + 0.25 * 14) / 3
    assert found[["baseline_wis", "wis", "relative_wis"]].tolist() == pytest.approx([flat, ours, ours / flat])


def test_the_baselines_changes_add_up_and_never_span_a_gap():
    # Changes of 10 and -10 spread evenly between those, so two of them have a triangular law on (-20, 20).
    steps, values = np.array([-9.0, -2, -1, 0]), np.array([900, 490, 500, np.nan])
    found = flat_quantiles(steps, values, np.array([1]), [0.125, 0.5, 0.875])
    assert found[0] == pytest.approx([490, 500, 510], abs=4 * 0.133)  # the standard error of 10,001 paths
    assert flat_quantiles(steps[:2] / 7, np.array([50.0, 2]), np.array([1]), [0.1, 0.5])[0].tolist() == [0, 2]


def test_the_baseline_scores_as_the_flusight_hubs_did():
    versions, hub = (
        pd.read_csv(shared(f"flusight_2023/{name}.csv"), dtype={"location": str}) for name in ("vintages", "scores")
    )
    levels, origin = [0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99], pd.Timestamp("2024-01-06")
    known, rows = versions.query("as_of <= '2024-01-06'").sort_values(["date", "as_of"]), []
    for place, own in known.drop_duplicates(["location", "date"], keep="last").groupby("location"):
        steps = (pd.to_datetime(own["date"]) - origin).dt.days.to_numpy() / 7
        values = flat_quantiles(steps, own["value"].to_numpy(float), np.arange(4), levels).ravel()
        rows += [(place, *task, value) for task, value in zip(itertools.product(range(4), levels), values, strict=True)]
    table = pd.DataFrame(rows, columns=["location", "horizon", "output_type_id", "value"]).assign(reference_date=origin)
    ours = epispec.score(table, shared("flusight_2023/truth.csv"), exclude="US").each
    both = ours.merge(hub.query("model == 'FluSight-baseline'"), on=["reference_date", "location", "horizon"])
    assert len(both) == 208
    for name in ("wis", "wis_log"):  # the hub's own paths are random
        assert both[f"{name}_x"].mean() == pytest.approx(both[f"{name}_y"].mean(), rel=0.005)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.dates(pd.Timestamp("1990-01-01").date(), pd.Timestamp("2050-01-01").date()),
    st.integers(0, 99),
    st.integers(1, 30),
)
def test_a_range_of_origins_is_that_of_pandas(first, span, step):
    sir, expected = epispec.load("sir"), pd.date_range(first, first + pd.Timedelta(days=span), freq=f"{step}D")
    assert read_origins(sir, f"{first}:{first + pd.Timedelta(days=span)}:{step}") == [*expected.to_numpy()]
    assert read_origins(sir, f"0:{span / 10}:{step / 10}") == [tenths / 10 for tenths in range(0, span + 1, step)]


@pytest.mark.parametrize("origins", ["", "1:5", "5:1:1", "1:5:0", "2024-01-01:9:1", "soon", []])
def test_origins_that_cannot_be_read_are_refused(origins):
    with refused("E200"):
        backtest(origins=origins)
