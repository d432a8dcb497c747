"""Methods and distributions declare what they can do, and the declarations are true."""

import ast
import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from references import rounded_normal
from scipy import stats
from support import assert_moments, refused

import epispec
from epispec.distributions.observations import DISTRIBUTIONS
from epispec.estimators.base import Estimator
from epispec.estimators.methods import ESTIMATORS
from epispec.inference.uncertainty.kinds import INTERVALS, REGIONS, STATISTICS
from epispec.numerics.streams import seeded_streams
from epispec.numerics.variates import Variates
from epispec.optimise.estimate import Estimate
from epispec.simulators.base import Simulator
from epispec.simulators.methods import SIMULATORS, STOCHASTIC, WITH_RUNS
from epispec.spec.structure import SCHEMA_FILE


def compared_texts(tree):
    for node in ast.walk(tree):
        sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
        sides += [node.value] if isinstance(node, ast.MatchValue) else []
        for side in sides:
            yield from (own for own in getattr(side, "elts", [side]) if isinstance(own, ast.Constant))


def test_no_code_tests_the_name_of_a_method_or_a_distribution():
    names = {*ESTIMATORS, *SIMULATORS, *DISTRIBUTIONS} - set(REGIONS)  # a region can be "normal" too
    assert [own.value for own in compared_texts(ast.parse("a == 'lna' or b in ('ode', 1)"))] == ["lna", "ode", 1]
    found = [
        f"{file.name}:{own.lineno}"
        for file in Path(epispec.__file__).parent.rglob("*.py")
        for own in compared_texts(ast.parse(file.read_text(encoding="utf-8")))
        if own.value in names
    ]
    assert found == []


@pytest.mark.parametrize("name", ESTIMATORS)
def test_an_estimator_has_what_it_declares(name):
    estimator = ESTIMATORS[name]
    assert isinstance(estimator, Estimator) and estimator.name == name
    assert estimator.has_likelihood == (type(estimator).likelihood is not Estimator.likelihood)
    assert estimator.is_random == (type(estimator).evaluate is not Estimator.evaluate)
    assert set(estimator.intervals) <= INTERVALS.keys() and set(estimator.statistics) <= STATISTICS.keys()
    assert estimator.has_likelihood or estimator.is_random or not {"lr", "adjusted"} & set(estimator.statistics)


@pytest.fixture
def returning(monkeypatch):
    """Makes `contrast` a careless method, which returns these values and variances whatever it is asked."""

    def use(theta, variances):
        found = Estimate(np.array(theta, float), np.diag(variances).astype(float))
        monkeypatch.setattr(ESTIMATORS["contrast"], "estimate", lambda problem: found)
        return partial(epispec.fit, "eyam", "eyam.csv", method="contrast")

    return use


def test_a_method_that_moves_a_fixed_parameter_or_leaves_the_bounds_is_refused(returning):
    for theta, variances in ([5, 3], [0.1, 0]), ([5, 2], [0.1, 0.1]):
        with refused("E314", "estimated gamma, which is fixed"):
            returning(theta, variances)(fix={"gamma": 2})
    with refused("E314", "gamma out of bounds"):
        returning([5, 21], [0.1, 0.1])()
    assert returning([5, 2], [0.04, 0])(fix={"gamma": 2}).estimates["R0"].se == pytest.approx(0.1)


def test_a_negative_variance_is_no_certainty(returning):
    fit = returning([5, 3], [-0.1, 0.04])()
    assert np.isnan([fit.estimates["beta"].se, fit.estimates["beta"].lower]).all() and fit.estimates["gamma"].se == 0.2
    assert "variance of beta came out negative" in fit.warnings[0]


def test_a_design_says_when_its_figures_are_not_the_methods_own(monkeypatch):
    assert epispec.design("sir", until=40, method="contrast").warnings == []
    monkeypatch.setattr(type(ESTIMATORS["contrast"]), "is_efficient", False)
    assert "contrast may do worse" in epispec.design("sir", until=40, method="contrast").warnings[0]


@pytest.mark.parametrize("name", SIMULATORS)
def test_a_simulator_is_in_the_tables_that_its_abilities_say(name):
    simulator = SIMULATORS[name]
    assert isinstance(simulator, Simulator)
    assert (name in STOCHASTIC, name in WITH_RUNS) == (simulator.is_random, not simulator.gives_covariance)


def test_the_schema_offers_each_distribution_and_its_arguments():
    keys = json.loads(SCHEMA_FILE.read_text())["properties"]["observations"]["additionalProperties"]["properties"]
    assert keys["distribution"]["enum"] == list(DISTRIBUTIONS)
    assert all(name in keys["distribution"]["description"] for name in DISTRIBUTIONS)
    assert {key for own in DISTRIBUTIONS.values() for key in own.arguments} <= keys.keys()


# Each distribution's arguments, the same from SciPy, and arguments that are out of range.
REFERENCES = {
    "poisson": ((6.5,), stats.poisson(6.5), (-1,)),
    "negative_binomial": ((6.5, 2.5), stats.nbinom(2.5, 2.5 / 9), (6.5, 0)),
    "binomial": ((20, 0.3), stats.binom(20, 0.3), (20, 1.1)),
    "normal": ((6.5, 2.5), stats.norm(6.5, 2.5), (6.5, -1)),
    "exact": ((7,), stats.randint(7, 8), (np.nan,)),
    "lognormal": ((6.5, 0.4), stats.lognorm(0.4, scale=6.5), (6.5, -1)),
    "beta_binomial": ((20, 0.3, 5), stats.betabinom(20, 1.5, 3.5), (20, 0.3, 0)),
    "rounded_normal": ((15.2, 2.5), rounded_normal(15.2, 2.5), (6.5, -1)),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_distributions_density_moments_and_draws_are_scipys(name):
    distribution, (arguments, reference, wrong) = DISTRIBUTIONS[name], REFERENCES[name]
    given = np.array([np.full((1, 50_000), float(own)) for own in arguments])
    values = np.arange(25.0)
    expected = reference.logpdf(values) if distribution.is_continuous else reference.logpmf(values)
    np.testing.assert_allclose(distribution.log_density(values, *given[:, 0, :25]), expected, rtol=1e-10)
    assert distribution.log_density(3.0, *np.array(wrong, float)) == -np.inf
    with np.errstate(all="ignore"):
        mean, variance = reference.stats()
    assert [own[0, 0] for own in distribution.moments(*given)] == pytest.approx([mean, variance])
    drawn = distribution.draw(Variates(seeded_streams(1, 0, 1)), *given)[0]
    assert_moments(drawn, mean, variance)
    assert distribution.is_continuous == bool(np.any(drawn % 1))
