"""The climb of many series at once, whose solvers' small errors add up."""

from types import SimpleNamespace

import numpy as np
import pytest

from epispec.optimise.objective import Likelihood
from epispec.optimise.shared.climb import climbed
from epispec.optimise.shared.stack import Stack
from epispec.optimise.transform import Transform
from epispec.support.crew import Crew


@pytest.mark.parametrize("count", [10, 300])
@pytest.mark.parametrize("is_own", [False, True])
def test_errors_between_batches_do_not_keep_it_from_a_peak_on_a_bound(count, is_own):
    """The first parameter is best at its bound, 1. Each batch of eight distant points errs by its own amount."""
    centres, calls = np.random.default_rng(1).uniform(2, 4, count), []

    def member(centre):
        def values(thetas):
            calls.append(len(thetas))
            errors = 2e-4 * (np.arange(len(thetas)) // 8) * (not np.allclose(thetas, thetas[0], 0.1))
            return -0.02 * thetas[:, 0] - 50 * (thetas[:, 1] - centre) ** 2 + errors

        return SimpleNamespace(likelihood=Likelihood(values, is_costly=True))

    transform = Transform(np.array([1.5, 1.0]), np.array([[1, 2], [0, np.inf]]), np.ones(2, dtype=bool))
    stack = Stack(Crew([*map(member, centres)]), range(count), transform, np.array([False, is_own]))
    summit = climbed(stack, np.tile(transform.start, (count, 1)))
    assert summit.converged
    found = transform.theta(summit.z)
    assert found[:, 0] == pytest.approx(1, abs=1e-3)
    assert found[:, 1] == pytest.approx(centres if is_own else centres.mean(), abs=1e-3)
    assert len(calls) < 50 * count
