"""W6: the boarding school's ODE, fitted with Poisson errors."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import epispec
from benchmarks import school
from benchmarks.peers import PYGOM
from benchmarks.rows import Row, against
from benchmarks.timing import best_seconds


def measure(folder: Path) -> Iterator[Row]:
    data = school.table()
    fit = partial(school.estimates, epispec.load(school.MODEL, parameters=school.START), data, method="ode")
    peers = [PYGOM.load().fitter(data)] if PYGOM.is_installed() else []
    for peer in peers:
        school.check_estimates(PYGOM.name, peer(), fit())
    wald, profile, *theirs = (1e3 * s for s in best_seconds(partial(fit, intervals="wald"), fit, *peers, rounds=10))
    yield against("W6, with Wald intervals", wald, "ms", PYGOM.name, min(theirs, default=None), 20)
    yield against("W6, with profile intervals", profile, "ms", PYGOM.name, min(theirs, default=None), None)
