"""Simulated copies of a data set: the same times, columns and gaps, with new randomness."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from epispec import options
from epispec.data.counts import Counts, Series
from epispec.data.events import Events, History
from epispec.data.reading import Data
from epispec.dynamics.quadrature import time_nodes
from epispec.errors import InputError, log
from epispec.estimators.problem import Problem
from epispec.model import Model
from epispec.numerics.streams import seeded_streams
from epispec.simulators import methods, ode
from epispec.simulators.engine import Engine, Setting

_MOST_EVENTS_FOR_SSA = 3e6


def susceptibles(model: Model) -> tuple[list[int], float]:
    """The transitions that leave the compartment which is largest at first, and its count. They give the final size."""
    families = np.array([name.partition("[")[0] for name in model.compartments])
    initial = model.initial_counts(model.values())
    largest = families == max(dict.fromkeys(families), key=lambda family: initial[families == family].sum())
    return np.flatnonzero(model.jumps[:, largest].sum(axis=1) < 0).tolist(), float(initial[largest].sum())


def expected_events(model: Model, end: float) -> np.ndarray:
    """Of each transition along the ODE."""
    t, weights = time_nodes(model, model.values(), np.array([model.start, end]), smooth=True)
    return model.rates(t, ode.solve(model, t, (), spread=False)[0].T, model.values()) @ weights


@dataclass(frozen=True)
class _Outline:
    """One series without its values."""

    start: float
    times: np.ndarray
    initial: np.ndarray | None
    columns: tuple[str, ...] = ()
    present: np.ndarray | bool = True


@dataclass(frozen=True)
class Replicator:
    """Picklable, so that workers elsewhere can make any replicate from its number."""

    simulator: str
    setting: Setting
    outlines: tuple[_Outline, ...]
    kinds: tuple[tuple[int, ...], ...] | None  # for event logs
    seed: int

    @classmethod
    def like(
        cls,
        problem: Problem,
        truth: Model,
        method: str,
        simulator: str | None,
        dt: float | None,
        seed: int,
        planned: bool = False,
    ) -> "Replicator":
        """A copy starts where its series does; that of a `planned` one starts from the spec."""
        data = problem.data
        if isinstance(data, Events):
            outlines = [_Outline(h.start, np.array([h.until]), h.initial) for h in data.histories]
        else:
            outlines = [
                _Outline(
                    s.series.times[0] if s.anchored and not planned else truth.start,
                    s.series.times,
                    s.counts[0] if s.anchored and not planned else None,
                    s.series.columns,
                    ~np.isnan(s.series.values),
                )
                for s in problem.states
            ]
        end, kinds = max(outline.times[-1] for outline in outlines), data.kinds if isinstance(data, Events) else None
        simulator = options.one_of(
            "simulator", simulator or _default_simulator(truth, method, end, kinds), methods.STOCHASTIC
        )
        if kinds and simulator != "ssa":
            raise InputError("E210", f"{simulator} has no single events to log", "Use --simulator ssa.")
        used = {name for outline in outlines for name in outline.columns}
        counters = [[at] for at, name in enumerate(truth.transitions) if name in used] + [susceptibles(truth)[0]]
        setting = methods.setting_for(simulator, truth, end, dt, counters, logs=bool(kinds))
        return cls(simulator, setting, tuple(outlines), kinds, seed)

    @cached_property
    def _cells(self) -> dict[str, int]:
        model = self.setting.model
        names = [*model.compartments, *(model.transitions[counter[0]] for counter in self.setting.counters[:-1])]
        return {name: cell for cell, name in enumerate(names)}

    def draw(self, numbers: range) -> tuple[list[Data], np.ndarray]:
        """The data sets, and each one's final size as a share of the susceptibles."""
        model, parts, infected = self.setting.model, [], np.zeros(len(numbers))
        span = (min(o.start for o in self.outlines), max(float(o.times[-1]) for o in self.outlines))
        engine = Engine(methods.STOCHASTIC[self.simulator].prepare, self.setting, len(numbers), span)
        for purpose, outline in enumerate(self.outlines):
            streams = seeded_streams(self.seed, numbers.start, len(numbers), purpose)
            states = engine.initial_states(streams)
            if outline.initial is not None:
                states[:, : len(outline.initial)] = (
                    np.round(outline.initial) if self.setting.grain == "whole" else outline.initial
                )
            records = engine.advance(states, streams, outline.start, outline.times)
            infected += records[:, -1, -1]
            parts.append(self._histories(engine, outline) if self.kinds else self._series(records, outline))
        count = susceptibles(model)[1] * len(self.outlines)
        sets = [Events(runs, self.kinds) if self.kinds else Counts(runs) for runs in zip(*parts, strict=True)]
        return sets, infected / count if count else np.full(len(numbers), np.inf)

    def _series(self, records: np.ndarray, outline: _Outline) -> list:
        counted = records[:, :, len(self.setting.model.compartments) :]
        counted[:, 1:] = np.diff(counted, axis=1)
        values = np.where(outline.present, records[:, :, [self._cells[name] for name in outline.columns]], np.nan)
        return [Series("", outline.times, outline.columns, run) for run in values]

    def _histories(self, engine: Engine, outline: _Outline) -> list:
        kind_of = np.zeros(len(self.setting.model.transitions), dtype=int)
        for number, kind in enumerate(self.kinds or ()):
            kind_of[list(kind)] = number
        run, time, transition = engine.log()
        blank = History(time, transition, outline.start, float(outline.times[-1]), outline.initial)
        ends = np.searchsorted(run, np.arange(engine.batch.runs + 1))
        return [replace(blank, times=time[a:b], kinds=kind_of[transition[a:b]]) for a, b in pairwise(ends)]


def _default_simulator(model: Model, method: str, end: float, kinds: object) -> str:
    if model.about["noise"] and not kinds:
        return "sde" if method in ("least-squares", "pseudo-mle") else "diffusion"
    if kinds or expected_events(model, end).sum() <= _MOST_EVENTS_FOR_SSA:
        return "ssa"
    log.info("simulating with tau, because a run has millions of events; --simulator ssa is exact")
    return "tau"
