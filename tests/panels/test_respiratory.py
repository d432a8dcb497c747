"""The bundled spec for a hub, and the short cuts that a panel with a wandering latent quantity takes."""

import importlib
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, shared, values

import epispec
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.uncertainty.frugal import FrugalProfile
from epispec.inference.uncertainty.profile import Profile

VERSIONS, PLACES = (
    pd.read_csv(ROOT / "specs" / "data" / f"simulated_{name}.csv", dtype={"location": str})
    for name in ("admissions", "locations")
)
VERSIONS = VERSIONS.rename(columns={"value": "cases"})
LATEST = VERSIONS.drop_duplicates(["location", "date"], keep="last").drop(columns="as_of")
PANEL = {"by": "location", "constants": PLACES}


@cache
def fitted():
    return epispec.fit("respiratory", LATEST, intervals="wald", **PANEL)


def last_week(table, **options):
    until = pd.to_datetime(table["date"]).max() + pd.Timedelta(days=28)
    return epispec.forecast("respiratory", table, **{"times": [until], "runs": 1000, "seed": 1, **PANEL, **options})


def test_later_publications_leave_a_rounds_forecast_as_it_is():
    is_later = VERSIONS["as_of"] > "2023-11-04"
    changed = VERSIONS.assign(cases=np.where(is_later, 3 * VERSIONS["cases"], VERSIONS["cases"]))
    options = {"as_of": "as_of", "origins": "2023-11-04", "ahead": 21, "runs": 100, "seed": 1, **PANEL}
    one, other = (epispec.backtest("respiratory", table, **options) for table in (VERSIONS, changed))
    pd.testing.assert_frame_equal(one.to_hubverse(), other.to_hubverse())
    assert len(one.to_hubverse()) == 6 * 4 * 23 and one.each["truth"].sum() < other.each["truth"].sum()


def test_a_cut_of_versions_is_told_from_a_replay(caplog):
    options = {"as_of": "as_of", "data_until": "2023-11-04", "until": "2023-11-11", "runs": 20, **PANEL}
    epispec.forecast("respiratory", VERSIONS, fit=fitted(), **options)
    assert "which a forecaster did not have" in caplog.text


def test_it_serves_the_other_hemisphere_and_other_years():
    moved = LATEST.assign(date=pd.to_datetime(LATEST["date"]) - pd.Timedelta(days=round(20.5 * 365.25)))
    south, north = values(epispec.fit("respiratory", moved, intervals="wald", **PANEL)), values(fitted())
    for name, sign in {"R0": 1, "season_cos": -1, "season_sin": -1}.items():
        assert south[name] == pytest.approx(sign * north[name], abs=0.25 * fitted().estimates[name].se)


def test_a_hundred_times_the_counts_give_a_hundred_times_the_forecast():
    few, many = last_week(LATEST, fit=fitted()), last_week(LATEST.assign(cases=100 * LATEST["cases"]))
    for place in PLACES["location"]:
        lower, upper = np.quantile(few.draws("cases", place), [0.35, 0.65])
        assert lower < np.median(many.draws("cases", place)) / 100 < upper


def test_it_warns_of_no_susceptibles_or_equilibrium_that_it_lacks():
    assert all("at its bound" in warning for warning in fitted().warnings)
    quiet = pd.DataFrame({"date": pd.date_range("2020-01-04", periods=40, freq="7D"), "cases": 3})
    held = {name: value for name, value in values(fitted()).items() if name != "reported"} | {"R0": 0.8, "imported": 5}
    fit = epispec.fit("respiratory", quiet, fix=held, intervals="wald")
    assert fit.states["R_filtered"].min() < 0.1 * 500_000 and not [
        text for text in fit.warnings if "of its start" in text
    ]


def test_long_steps_and_few_draws_leave_the_forecast_as_it_is(monkeypatch):
    rough = last_week(LATEST, fit=fitted())
    monkeypatch.setattr(FittedModel, "is_rough", False)
    fine = last_week(LATEST.query("location in ('02', '05')"), fit=fitted(), seed=2)
    for place in ("02", "05"):
        assert stats.ks_2samp(rough.draws("cases", place)[:, 0], fine.draws("cases", place)[:, 0]).pvalue > 0.001


@pytest.mark.long
def test_frugal_intervals_are_nearly_the_whole_profiles(monkeypatch):
    frugal = epispec.fit("respiratory", LATEST, **PANEL).estimates
    monkeypatch.setattr(FrugalProfile, "fill_intervals", Profile.fill_intervals)
    for name, whole in epispec.fit("respiratory", LATEST, **PANEL).estimates.items():
        for end in ("lower", "upper"):
            reach = abs(getattr(whole, end) - whole.value)
            assert getattr(frugal[name], end) == pytest.approx(getattr(whole, end), abs=0.1 * reach + 1e-9), name


@pytest.mark.long
def test_its_score_over_the_flusight_season(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    hub = importlib.import_module("studies.hub")
    scores = hub.season_scores(shared("flusight_2023/rounds.csv").parent, seed=7)
    _, targets, relative, _, _, held = hub.season_row(scores, "respiratory")
    assert targets == "5,716" and relative <= 0.68 and 0.90 <= held <= 0.98


def submitted(table, reference="2024-01-06"):
    options = {"format": "hubverse", "reference_date": reference, "runs": 40, "seed": 1, **PANEL}
    return epispec.forecast("respiratory", table, fit=fitted(), **options)


def test_a_mistyped_year_costs_only_its_own_place():
    is_wrong = (LATEST["location"] == "02") & (LATEST["date"] == "2023-12-30")
    ahead = submitted(LATEST.assign(date=LATEST["date"].mask(is_wrong, "2024-12-28")))
    good = submitted(LATEST).to_frame().query("location != '02'").reset_index(drop=True)
    pd.testing.assert_frame_equal(ahead.to_frame(), good)
    assert list(ahead.left_out) == [own["label"] for own in ahead.to_dict()["left_out"]] == ["02"]


def test_a_saved_fit_names_what_is_odd_in_a_new_table():
    table = LATEST.query("location != '06' and (location != '01' or date < '2023-11')")
    is_last = (table["location"] == "05") & (table["date"] == "2023-12-30")
    said = "\n".join(submitted(table.assign(cases=table["cases"].mask(is_last, 0))).warnings)
    assert "in location '05' is taken as an outlier" in said and "lacks location '06'" in said
    assert "the rows of '01' end well before" in said and "the saved fit said: swing_sd" in said


def test_last_weeks_reference_date_is_warned_of(caplog):
    assert submitted(LATEST, "2023-12-30").to_frame()["horizon"].min() == 1 and "no horizon 0" in caplog.text


def test_a_few_rows_do_not_draw_a_size_onto_its_lower_bound():
    table = LATEST.query("location == '05' and '2023-09' < date < '2023-10-25'")[["date", "cases"]]
    held = {
        name: value for name, value in values(fitted()).items() if name not in ("R0", "swing_sd", "reported", "size")
    }
    ahead = epispec.forecast("respiratory", table[1:], fix=held, until="2023-10-28", runs=400, seed=1)
    # A size of 1 would put the lower quartile below a third of the mean.
    assert np.quantile(ahead.draws("cases"), 0.25) > 0.5 * ahead.draws("cases").mean()
    assert any("7 values say little of 4 parameters" in warning for warning in ahead.warnings)
