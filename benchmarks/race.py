"""Simulators take turns at one workload, and must agree on what happened."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import epispec
from benchmarks.peers import Peer
from benchmarks.rows import InvalidMeasurement
from benchmarks.timing import timed
from benchmarks.workloads import Workload

Simulator = Callable[[int, int], np.ndarray]  # (runs, seed) to counts[run, day, compartment]
_STANDARD_ERRORS = 5


def ours(workload: Workload, folder: Path, workers: int = 1) -> Simulator:
    model = epispec.load(workload.write_spec(folder))
    method = "ssa" if workload.dt is None else "binomial"
    simulate: Callable[..., Any] = partial(
        epispec.simulate, model, until=workload.until, every=1, method=method, dt=workload.dt
    )
    return lambda runs, seed: simulate(runs=runs, seed=seed, workers=workers).counts


def theirs(workload: Workload, peers: Iterable[Peer], runs: int) -> dict[str, tuple[Simulator, int]]:
    """The entrants for those of the peers that are installed."""
    modules = {peer.name: peer.load() for peer in peers if peer.is_installed()}
    return {name: (module.simulator(workload), runs) for name, module in modules.items()}


def race(workload: Workload, entrants: Mapping[str, tuple[Simulator, int]], rounds: int) -> dict[str, float]:
    """The least nanoseconds an event or step of each entrant, which is a simulator and its runs in a round.

    All must agree with the first. A further round, which comes first and is not timed, pays for compiling.
    """
    costs: dict[str, list[float]] = {name: [] for name in entrants}
    samples: dict[str, list[np.ndarray]] = {name: [] for name in entrants}
    for seed in range(1, rounds + 2):
        for name, (simulator, runs) in entrants.items():
            seconds, counts = timed(partial(simulator, runs, seed))
            if counts.shape != (runs, workload.until + 1, len(workload.initial)):
                raise InvalidMeasurement(f"{name} gave counts of the shape {counts.shape}")
            costs[name].append(1e9 * seconds / workload.work(counts))
            samples[name].append(workload.by_stage(counts)[:, :, -1])
    reference, *others = entrants
    for name in others:
        _check_agreement(name, np.concatenate(samples[name]), np.concatenate(samples[reference]))
    return {name: min(cost[1:]) for name, cost in costs.items()}


def _check_agreement(name: str, removed: np.ndarray, reference: np.ndarray) -> None:
    """Compares `removed[run, day]` at the end, for the epidemic's size, and at half that size, for its pace."""
    curve = reference.mean(axis=0)
    for day in (len(curve) - 1, int(np.searchsorted(curve, curve[-1] / 2))):
        mean = removed[:, day].mean()
        se = reference[:, day].std(ddof=1) * np.sqrt(1 / len(removed) + 1 / len(reference))
        if not abs(mean - curve[day]) <= _STANDARD_ERRORS * se:
            raise InvalidMeasurement(
                f"{name} removes {mean:,.1f} by day {day} on average, not {curve[day]:,.1f} (standard error {se:.3g})"
            )
