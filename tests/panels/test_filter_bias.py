"""The bias of a filter in a large panel: found where there is one, and only there."""

import importlib

import numpy as np
import pandas as pd
import pytest
from support import ROOT, model, warned

import epispec

NORMAL_EFFECTS = """
compartments: {X: 1}
parameters: {level: {value: 3, bounds: [-inf, inf]}, spread: 2, between: 0.5}
latent: {z: {start_sd: between}}
transitions:
  still: {from: X, per_capita: 0}
observations:
  y: {distribution: normal, mean: level * X + z, sd: spread}
"""


def half_width_in_se(quantity):
    return (quantity.upper - quantity.lower) / 2 / quantity.se


def test_an_exact_filter_has_no_bias_to_allow_for():
    random = np.random.default_rng(4)
    y = 5 + 1.5 * random.normal(size=(40, 1)) + random.normal(size=(40, 5))
    data = pd.DataFrame({"g": np.repeat(range(40), 5), "time": [*range(1, 6)] * 40, "y": y.ravel()})
    one, two = (epispec.fit(model(NORMAL_EFFECTS), data, by="g", workers=workers) for workers in (1, 2))
    assert one.estimates == two.estimates
    assert not one.warnings
    # Student's t gives 2.02. A bias of three Monte Carlo errors would give 2.4.
    assert 1.95 < half_width_in_se(one.estimates["level"]) < 2.4


@pytest.mark.long
def test_intervals_cover_where_a_random_effect_biases_the_filter(monkeypatch):
    """Over exact outbreaks, beta comes out about two standard errors too low. Plain intervals miss it often."""
    monkeypatch.syspath_prepend(ROOT)
    panels = importlib.import_module("studies.panels")
    setting, fits = panels.Setting(21, 50, 7, has_effect=True), []
    for number in range(20):
        panel = panels.simulated(setting, 5, number)
        fits.append(epispec.fit(panels.model_of(setting), panel.table, by="place", constants=panel.populations))
    betas = [fit.estimates["beta"] for fit in fits]
    assert np.mean([(beta.value - 0.5) / beta.se for beta in betas]) < -1
    assert sum(beta.lower < 0.5 < beta.upper for beta in betas) >= 16  # 19 less three standard errors
    assert sum(warned(fit, "beta", "too low", "filter") for fit in fits) >= 16
    assert all(warned(fit, "random effect", "too narrow") for fit in fits)
