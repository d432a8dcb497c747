"""W5: one pass of a particle filter over the boarding school, with a chain binomial."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import epispec
from benchmarks import school
from benchmarks.peers import PYPOMP
from benchmarks.rows import InvalidMeasurement, Row, against, at_most
from benchmarks.timing import best_seconds

_PARTICLES, _STEPS_A_DAY = 10_000, 12
_VALUES = {"beta": 1.9, "gamma": 0.48}
_AGREEMENT = 1.0  # of two log-likelihoods


def measure(folder: Path) -> Iterator[Row]:
    model, data = epispec.load(school.MODEL, parameters=_VALUES), school.table()
    options = {"particles": _PARTICLES, "simulator": "binomial", "dt": 1 / _STEPS_A_DAY, "seed": 1, "workers": 1}
    filters = {"ours": partial(epispec.loglik, model, data, method="particle", **options)}
    for draws in ("approximate", "exact") if PYPOMP.is_installed() else ():
        filters[draws] = PYPOMP.load().particle_filter(data, _VALUES, _PARTICLES, _STEPS_A_DAY, draws == "exact")
    found = {name: float(run()) for name, run in filters.items()}
    if not all(abs(value - found["ours"]) < _AGREEMENT for value in found.values()):
        raise InvalidMeasurement(f"the log-likelihoods disagree: {found}")
    steps = _PARTICLES * _STEPS_A_DAY * len(data)
    cost = {name: 1e9 * s / steps for name, s in zip(filters, best_seconds(*filters.values(), rounds=5), strict=True)}
    yield at_most("W5, a particle-step", cost["ours"], "ns", 30)
    for draws, factor in (("approximate", 2), ("exact", None)):
        yield against("W5, a particle-step", cost["ours"], "ns", f"pypomp, {draws} draws", cost.get(draws), factor)
