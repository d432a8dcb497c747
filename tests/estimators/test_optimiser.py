"""What the data do not determine is said in words, and gets no standard error."""

import math

import numpy as np
import pandas as pd
import pytest
from support import SIR, cli, model, outbreak, values, write

import epispec
from epispec.optimise import newton

pytestmark = pytest.mark.parametrize("method", ["lna", "contrast"])


def test_a_parameter_at_its_bound(method):
    data = outbreak()
    fit = epispec.fit(model(SIR.replace("0.25", "{value: 0.1, bounds: [0, 0.2]}")), data, method=method)
    assert fit.converged and values(fit)["gamma"] == 0.2
    assert fit.to_dict()["estimates"]["gamma"]["se"] is None and math.isnan(fit.estimates["R0"].se)
    assert "gamma is at its bound, 0.2" in fit.warnings[0]
    held = epispec.fit(model(SIR), data, method=method, fix={"gamma": 0.2}).estimates["beta"]
    assert (values(fit)["beta"], fit.estimates["beta"].se) == pytest.approx((held.value, held.se), rel=1e-3)


@pytest.mark.parametrize("combined", ["gamma + mu", "gamma * mu"])
def test_parameters_that_enter_only_together(method, combined):
    spec = SIR.replace("0.25", "0.25, mu: 0.9").replace("per_capita: gamma", "per_capita: eta")
    data = outbreak()
    fit = epispec.fit(model(spec.replace("R0: beta / gamma", f"eta: {combined}")), data, method=method)
    assert "gamma and mu are not identifiable" in fit.warnings[0]
    assert np.isnan([fit.estimates["gamma"].se, fit.estimates["mu"].se]).all()
    plain = epispec.fit(model(SIR), data, method=method).estimates
    assert values(fit)["eta"] == pytest.approx(plain["gamma"].value, rel=1e-4)
    assert fit.estimates["eta"].se == pytest.approx(plain["gamma"].se, rel=0.15)


def test_a_parameter_that_no_rate_uses(method):
    fit = epispec.fit(model(SIR.replace("0.25", "0.25, spare: 1")), outbreak(), method=method)
    assert fit.to_dict()["estimates"]["spare"] == dict.fromkeys(["value", "se", "lower", "upper"])
    assert "spare cannot be estimated" in fit.warnings[0] and fit.estimates["beta"].se > 0
    plain = epispec.fit(model(SIR), outbreak(), method=method).to_frame()
    np.testing.assert_allclose(fit.to_frame().loc[plain.index], plain, rtol=1e-3)


def test_no_infectious_at_all(method):
    fit = epispec.fit("sir", pd.DataFrame({"time": range(5), "S": 1000, "I": 0}), method=method)
    assert np.isnan(fit.to_frame().to_numpy()).all()
    assert "no information" in fit.warnings[0]


@pytest.mark.parametrize(
    ("susceptible", "zero"), [([990] * 5, ["beta", "gamma"]), ([990, 985, 975, 961, 938], ["gamma"])]
)
def test_no_events_of_a_kind(method, susceptible, zero):
    fit = epispec.fit("sir", pd.DataFrame({"time": range(5), "S": susceptible, "R": 0}), method=method)
    assert [name for name in fit.parameters if values(fit)[name] == 0] == zero
    assert all(math.isnan(fit.estimates[name].se) for name in zero) and len(fit.warnings) >= len(zero)


def test_a_start_at_zero_or_a_million_times_off(method):
    data, loaded = outbreak(), model(SIR)
    expected = values(epispec.fit(loaded, data, method=method))
    assert values(epispec.fit(loaded, data, method=method, parameters={"beta": 0})) == pytest.approx(expected, rel=1e-4)
    scaled = epispec.fit(model(SIR.replace("beta * S", "1e-8 * beta * S")), data, method=method)
    assert values(scaled)["beta"] == pytest.approx(1e8 * expected["beta"], rel=1e-4)


def test_a_fit_that_has_not_converged_says_so(method, monkeypatch):
    monkeypatch.setattr(newton, "derivatives", lambda *_: None)
    ran = cli("fit", write("model.yaml", SIR), write("data.csv", outbreak().to_csv(index=False)), "--method", method)
    assert ran.status == 3 and "NOT CONVERGED" in ran.out and "did not converge" in ran.err


def test_a_table_in_which_nothing_happens_has_no_false_peak(method):
    fit = epispec.fit("eyam", pd.DataFrame({"time": range(5), "S": 254, "I": 7}), method=method)
    assert (values(fit)["beta"], values(fit)["gamma"]) == (0, 0.1) and np.isnan(fit.covariance).all()
