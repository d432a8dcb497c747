"""The Discrete Stochastic Models Test Suite, by its own criteria."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, refused, shared

import epispec

pytest.importorskip("libsbml")

STATE_TRIGGERED = "00033"
QUICK = ("00019", "00024", "00028", "00030")  # a rule, boundary species, an event, a dimerisation
PRESENT = {folder.name for folder in (ROOT.parent / "shared" / "data" / "dsmts").glob("0*")}
CASES = [
    pytest.param(case, marks=[] if case in QUICK else pytest.mark.long)
    for case in sorted({*PRESENT, *QUICK} - {STATE_TRIGGERED})
]
RUNS = 10_000


def sbml_of(case):
    return shared(f"dsmts/{case}/{case}-sbml-l3v2.xml")


@pytest.mark.parametrize("case", CASES)
def test_ssa_has_the_true_means_and_variances(case):
    truth = pd.read_csv(shared(f"dsmts/{case}/{case}-results.csv"))
    epispec.import_sbml(sbml_of(case), "case.yaml")
    runs = epispec.simulate("case.yaml", times=truth["time"], runs=RUNS, seed=1, workers=1).to_frame().groupby("time")
    species = [column.removesuffix("-mean") for column in truth if column.endswith("-mean")]
    assert species
    for name in species:
        mu, sigma = truth[f"{name}-mean"].to_numpy(), truth[f"{name}-sd"].to_numpy()
        mean, variance, varies = runs[name].mean().to_numpy(), runs[name].var().to_numpy(), sigma > 0
        assert mean[~varies] == pytest.approx(mu[~varies]) and not variance[~varies].any()
        z = np.sqrt(RUNS) * (mean - mu)[varies] / sigma[varies]
        y = np.sqrt(RUNS / 2) * (variance[varies] / sigma[varies] ** 2 - 1)
        # The suite expects a correct simulator to miss a point now and then.
        assert (np.abs(z) >= 3).sum() + (np.abs(y) >= 5).sum() <= 1, (name, z, y)


def test_the_state_triggered_case_is_refused():
    with refused("E504", "'reset'", "triggered by the state"):
        epispec.import_sbml(sbml_of(STATE_TRIGGERED))
