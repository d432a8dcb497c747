"""Forecasts of many series, and the saved fits that they start from."""

import json
from pathlib import Path

import decay
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_moments, cli, model, refused, warned, write

import epispec

AHEAD = {"until": 12, "runs": 2000, "seed": 4}


def fitted(spec=decay.SPEC, data=None, **more):
    return epispec.fit(model(spec), decay.table() if data is None else data, method="ode", **decay.options(), **more)


def ahead(fit, spec=decay.SPEC, data=None, sizes=decay.SIZES, **more):
    data = decay.table() if data is None else data
    return epispec.forecast(model(spec), data, fit=fit, **{**decay.options(sizes), **AHEAD, **more})


def test_each_series_goes_on_from_its_own_last_row_with_its_own_uncertainty():
    """With gamma known and a flat weight, rho has a gamma distribution, and a report is negative binomial."""
    data, forecast = decay.table(), ahead(fitted(fix={"gamma": 0.2}), times=[12], until=None)
    for place, own in data.groupby("place"):
        rate = np.exp(-0.2 * own["time"]).sum()
        exact = stats.nbinom(own["seen"].sum() + 1, rate / (rate + np.exp(-0.2 * 12)))
        assert_moments(forecast.draws("seen", place)[:, 0], exact.mean(), exact.var())
    frame = ahead(fitted(), runs=20).to_frame()
    assert frame.groupby("place")["time"].min().to_dict() == {"01": 9, "1": 10, "NA": 11}


def test_a_series_forecast_takes_in_what_the_others_say_of_shared_parameters():
    fit = fitted()
    left, gamma = ahead(fit, times=[12], until=None, runs=600).draws("X", "01")[:, 0], fit.estimates["gamma"]
    assert np.std(np.log(400 / left) / 12) == pytest.approx(gamma.se, rel=0.15)


def test_a_saved_fit_gives_the_same_forecast_and_remembers_the_constants():
    fit = fitted()
    Path("fit.json").write_text(json.dumps(fit.to_dict()))
    expected = ahead(fit, runs=50).to_frame()
    pd.testing.assert_frame_equal(ahead("fit.json", runs=50, constants=None).to_frame(), expected)
    pd.testing.assert_frame_equal(ahead(None, runs=50, method="ode", workers=3).to_frame(), expected)
    alone = ahead("fit.json", runs=50, where={"place": "1"}).to_frame()
    pd.testing.assert_frame_equal(alone, expected[expected["place"] == "1"].reset_index(drop=True))
    assert warned(ahead(fit, runs=20, sizes=decay.SIZES | {"1": 5000}), "'1'", "other constants")
    with refused("E226", "--by"):
        ahead(fit, by=None, where={"place": "1"})


def test_a_place_that_was_not_fitted_is_forecast_only_if_it_needs_nothing_of_its_own():
    sizes = decay.SIZES | {"new": 700}
    data = decay.table(sizes)
    shared, own = (ahead(fitted(spec), spec, data, sizes, runs=20) for spec in (decay.SHARED, decay.SPEC))
    assert "new" in set(shared.to_frame()["place"]) and warned(shared, "'new'", "not in the fit")
    assert set(own.to_frame()["place"]) == set(decay.SIZES) and warned(own, "'new'", "its own rho")
    lacking = ahead(fitted(decay.SHARED), decay.SHARED, data, constants=None, runs=20)
    assert set(lacking.to_frame()["place"]) == set(decay.SIZES) and warned(lacking, "'new'", "--constants")


def test_separate_fits_give_forecasts_and_a_picture():
    forecast = ahead(None, method="ode", separately=True, runs=50, data_until=6)
    figure, data = forecast.plot(), decay.table()
    for axis, place in zip(figure.axes, decay.SIZES, strict=True):
        (later,) = (line for line in axis.lines if line.get_label() == "later data, not fitted")
        assert later.get_ydata().tolist() == data["seen"][(data["place"] == place) & (data["time"] > 6)].tolist()


def test_a_fit_outlives_edits_that_change_no_number():
    saved = fitted().to_dict()
    edited = "# Now with a comment.\n" + decay.SPEC.replace("{X: N}", "\n  X: (N)  # everyone").replace("0.3", "0.25")
    pd.testing.assert_frame_equal(ahead(saved, edited, runs=20).to_frame(), ahead(saved, runs=20).to_frame())
    with refused("E226", "death", "--start"):
        ahead(saved, decay.SPEC.replace("per_capita: gamma", "per_capita: 2 * gamma"))


def test_last_weeks_fit_starts_this_weeks(monkeypatch):
    from epispec.estimators.panels import search

    sizes = decay.SIZES | {"new": 700}
    data, spec = decay.table(sizes), write("decay.yaml", decay.SPEC)
    Path("old.json").write_text(json.dumps(fitted(until=6).to_dict()))
    data.to_csv("data.csv", index=False)
    decay.options(sizes)["constants"].to_csv("sizes.csv", index=False)
    monkeypatch.setattr(search._Search, "pilots_guesses", lambda self: pytest.fail("it searched from afar"))
    options = ["--by", "place", "--constants", "sizes.csv", "--method", "ode", "--json"]
    ran = cli("fit", spec, "data.csv", *options, "--start", "old.json")
    assert json.loads(ran.out)["loglik"] == pytest.approx(decay.profile(data, sizes=sizes)[1], abs=1e-4)


@pytest.mark.parametrize("part", ["shared", "series"])
def test_a_damaged_panel_is_refused(part):
    with refused("E226", "damaged"):
        ahead({**fitted().to_dict(), part: [{}]})
