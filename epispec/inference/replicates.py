"""Simulated copies of a data set: the same times, columns and gaps, with new randomness."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from epispec.data.counts import Counts, Series
from epispec.data.events import Events, History
from epispec.data.moves import Moves, Outbreak
from epispec.data.reading import Data, with_runs
from epispec.dynamics.quadrature import time_nodes
from epispec.dynamics.routes import usual_state
from epispec.errors import InputError, log
from epispec.estimators.problem import Problem
from epispec.model import Model
from epispec.numerics.streams import seeded_streams
from epispec.simulators import methods, ode
from epispec.simulators.columns import OBSERVING, Columns
from epispec.simulators.engine import Engine, Log, Setting
from epispec.simulators.network import logged_moves
from epispec.support import options

DIED_OUT = 0.1  # of the final size of an outbreak that takes off
_MOST_EVENTS_FOR_SSA = 3e6
_MOST_EVENTS_IN_ALL = 3e8  # where the user waits for the runs alone, and for no refits


def susceptibles(model: Model) -> tuple[list[int], np.ndarray]:
    """The transitions that leave the compartment which is largest at first, and its cells. They give the final size."""
    families = np.array([name.partition("[")[0] for name in model.compartments])
    initial = model.initial_counts(model.values())
    largest = families == max(dict.fromkeys(families), key=lambda family: initial[families == family].sum())
    return np.flatnonzero(model.jumps[:, largest].sum(axis=1) < 0).tolist(), np.flatnonzero(largest)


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


def _outlines(problem: Problem, planned: bool) -> list[_Outline]:
    data, start = problem.data, problem.model.start
    if isinstance(data, Moves):
        return [_Outline(o.start, np.array([o.until]), None if planned else o.initial) for o in data.outbreaks]
    if isinstance(data, Events):
        return [_Outline(history.start, np.array([history.until]), history.initial) for history in data.histories]
    outlines = []
    for states in problem.states:
        series, own_start = states.series, states.anchored and not planned
        begin, initial = (series.times[0], states.counts[0]) if own_start else (start, None)
        rows = series.times >= begin
        outlines.append(_Outline(begin, series.times[rows], initial, series.columns, ~np.isnan(series.values[rows])))
    return outlines


@dataclass(frozen=True)
class Replicator:
    """Picklable, so that workers elsewhere can make any replicate from its number."""

    simulator: str
    setting: Setting
    outlines: tuple[_Outline, ...]
    blank: Data  # of the right kind, without runs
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
        runs: int = 1,
    ) -> "Replicator":
        """A copy starts where its series does; that of a `planned` one starts from the spec."""
        data, outlines = problem.data, _outlines(problem, planned)
        end, logs = max(outline.times[-1] for outline in outlines), not isinstance(data, Counts)
        simulator = simulator or ("ssa" if logs else default_simulator(truth, method, end, runs))
        if options.one_of("simulator", simulator, [*methods.STOCHASTIC, "ode"]) != "ssa" and logs:
            raise InputError("E210", f"{simulator} has no single events to log", "Use --simulator ssa.")
        network = data.network if isinstance(data, Moves) else None
        if network is not None and not planned:
            network = replace(network, states=outlines[0].initial)
        setting = methods.setting_for(simulator, truth, end, dt, (), logs, network, rounds=True)
        return cls(simulator, setting, tuple(outlines), with_runs(data, ()), seed)

    def _setting_of(self, outline: _Outline) -> Setting:
        setting, initial = self.setting, outline.initial
        if initial is None or setting.network is None:
            return setting if initial is None else replace(setting, initial=initial)
        counts = np.bincount(initial[initial >= 0], minlength=len(setting.model.compartments)).astype(float)
        return replace(setting, network=replace(setting.network, states=initial), initial=counts)

    def draw(self, numbers: range) -> tuple[list[Data], np.ndarray]:
        """The data sets, and each one's final size as a share of the susceptibles."""
        parts, infected, at_risk = [], np.zeros(len(numbers)), 0.0
        model = self.setting.model
        infections, susceptible = susceptibles(model)
        for purpose, outline in enumerate(self.outlines):
            columns = Columns(model, outline.columns, outline.start, outline.times, outline.present)
            setting = replace(self._setting_of(outline), counters=[*columns.counters, infections])
            engine = methods.engine_for(
                self.simulator, setting, len(numbers), (outline.start, float(outline.times[-1]))
            )
            streams, noise = (
                seeded_streams(self.seed, numbers.start, len(numbers), purpose + more) for more in (0, OBSERVING)
            )
            states = engine.initial_states(streams)
            at_risk += states[:, susceptible].sum(axis=1)
            records = engine.advance(states, streams, outline.start, columns.record_times)
            infected += records[:, -1, -1]
            if setting.log:
                parts.append(self._logs(engine, outline))
            else:
                tables = np.where(outline.present, columns.of(records, noise, engine.batch.p), np.nan)
                parts.append([Series("", outline.times, outline.columns, table) for table in tables])
        sizes = np.divide(infected, at_risk, out=np.full(len(numbers), np.inf), where=np.asarray(at_risk) > 0)
        return [with_runs(self.blank, runs) for runs in zip(*parts, strict=True)], sizes

    def _logs(self, engine: Engine, outline: _Outline) -> list[Any]:
        events, span = engine.log(), (outline.start, float(outline.times[-1]))
        ends = np.searchsorted(events.run, np.arange(engine.batch.runs + 1))
        runs = [Log(*(column[first:stop] for column in events)) for first, stop in pairwise(ends)]
        if not isinstance(self.blank, Events):
            return [_outbreak(engine.setting, run, span) for run in runs]
        kind_of = np.zeros(len(self.setting.model.transitions), dtype=int)
        for number, kind in enumerate(self.blank.kinds):
            kind_of[list(kind)] = number
        return [History(run.time, kind_of[run.transition], *span, outline.initial) for run in runs]


def _outbreak(setting: Setting, run: Log, span: tuple[float, float]) -> Outbreak:
    model, network = setting.model, setting.network
    assert network is not None
    initial = np.full(len(network), usual_state(model)) if network.states is None else network.states.copy()
    targets, placed = logged_moves(model)[run.transition, 1], run.transition >= len(model.transitions)
    initial[run.node[placed]] = targets[placed]
    order = np.flatnonzero(~placed)[np.argsort(run.node[~placed], kind="stable")]
    return Outbreak(initial, run.node[order], run.time[order], targets[order], *span)


def default_simulator(model: Model, method: str, end: float, runs: int) -> str:
    if method == "ode":
        return "ode"
    if model.about["noise"]:
        return "sde" if method in ("least-squares", "pseudo-mle") else "diffusion"
    if expected_events(model, end).sum() <= min(_MOST_EVENTS_FOR_SSA, _MOST_EVENTS_IN_ALL / runs):
        return "ssa"
    log.info("simulating with tau, because the runs have very many events; --simulator ssa is exact")
    return "tau"
