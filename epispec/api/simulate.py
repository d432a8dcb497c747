"""The entry point of all simulators."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epispec.data.network import read_network
from epispec.dynamics.clock import model_time, record_times
from epispec.dynamics.observations import streams_of
from epispec.errors import InputError, log
from epispec.model.loading import ModelLike, load
from epispec.numerics.streams import seeded_streams
from epispec.results.simulation import EventLog, Runs, Simulation, Summary, gaussian_quantiles
from epispec.simulators import methods, ode
from epispec.simulators.columns import OBSERVING, Columns
from epispec.simulators.engine import Engine, Log, Setting
from epispec.simulators.running_summary import Tally, bins_for
from epispec.simulators.threads import in_blocks
from epispec.support import options
from epispec.support.cluster import ONE_THREAD, Cluster, connected
from epispec.support.memory import require_room
from epispec.support.progress import progress

_BLOCK_CELLS = 1_000_000
_SUMMARY_BLOCKS = 16
_BLOCKS_PER_REMOTE_THREAD = 4  # machines differ in speed, and some are lost


def simulate(
    model: ModelLike,
    *,
    until: Any = None,
    every: float | None = None,
    times: Iterable[Any] | None = None,
    method: str = "ssa",
    runs: int = 1,
    dt: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    parameters: Mapping[str, float] | None = None,
    summary: bool = False,
    incidence: bool = False,
    observe: bool = False,
    events: bool = False,
    network: Any = None,
    nodes: Any = None,
) -> Any:
    """Simulate a model. Returns `Runs`, or as the options ask a `Summary` or an `EventLog`."""
    loaded = load(model, parameters=parameters)
    method = options.one_of("method", method, methods.NAMES)
    runs, threads = options.whole_number("runs", runs), options.worker_count(workers)
    at = record_times(loaded, until, every, times)
    if events:
        _check_log_is_possible(method, summary or incidence or observe)
        at = at if until is None else np.union1d(at, [model_time(loaded, "until", until)])
    if observe and not loaded.about["observations"]:
        raise InputError("E210", "the spec has no 'observations' to simulate", "Add that key, or leave out --observe.")
    names = (
        *loaded.shown,
        *loaded.about["outputs"],
        *[*loaded.shown_transitions] * incidence,
        *(streams_of(loaded) if observe else ()),
    )
    columns, dt, graph = (
        Columns(loaded, names, loaded.start, at),
        options.step(dt),
        read_network(loaded, network, nodes),
    )
    for note in graph.notes if graph else ():
        log.warning(note)
    if method in methods.DETERMINISTIC and graph is None and not observe:
        if runs > 1:
            log.warning(f"{method} is deterministic, so there is one run")
        if scheduler is not None:
            log.warning(f"{method} is deterministic, so the scheduler is not used")
        return _deterministic(method, columns, summary)
    if method == "lna" and graph is None:
        raise InputError("E210", "lna gives no runs to observe", "Use ode, or a stochastic simulator.")
    setting = methods.setting_for(method, loaded, at[-1], dt, columns.counters, events, graph)
    job = Job(method, setting, columns, options.chosen_seed(seed))
    common, on_network = (loaded, method, job.seed, runs, at), graph is not None
    with connected(scheduler) as cluster:
        if summary:
            tally = _tally(job, runs, threads, cluster)
            return Summary(*common, names, tally.mean, tally.sd, tally.quantiles(), on_network=on_network)
        values, logs = _collect(job, runs, threads, cluster)
    if logs:
        return EventLog(*common, logs, values, graph, on_network=on_network)
    return Runs(*common, names, values, whole=job.whole, on_network=on_network)


def _check_log_is_possible(method: str, has_other_output: bool) -> None:
    if method != "ssa":
        raise InputError("E210", f"{method} has no single events to log", "Use --method ssa with --events.")
    if has_other_output:
        raise InputError("E200", "an event log has no summary and no added columns", "Leave out one of the options.")


def _deterministic(method: str, columns: Columns, summary: bool) -> Simulation:
    model, cells = columns.model, columns.sums | {column: [cell] for column, cell in columns.counted.items()}
    states = [[cell] for cell in range(len(model.compartments))]
    found = ode.solve(model, columns.times, columns.counters, method == "lna", sums=[*states, *cells.values()])
    mean, sd = np.full((2, len(columns.times), len(columns.names)), np.nan if method == "lna" else 0.0)
    mean[:, list(cells)], sd[:, list(cells)] = (part[:, len(states) :] for part in found)
    columns.fill_outputs(mean[None], found[0][None], model.values())  # at the mean; lna gives them no spread
    common = (columns.model, method, None, 1, columns.times, columns.names)
    if summary:
        return Summary(*common, mean, sd, gaussian_quantiles(mean, sd))
    return Runs(*common, mean[None], sd if method == "lna" else None)


@dataclass(frozen=True)
class Job:
    """All that decides a run, but for its index."""

    method: str
    setting: Setting
    columns: Columns
    seed: int

    @property
    def whole(self) -> list[bool]:
        return self.columns.whole(self.setting.grain == "whole")

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns.times), len(self.columns.names)

    def blocks(
        self, runs: range, size: int, threads: int, cluster: Cluster | None
    ) -> Iterator[tuple[np.ndarray, Log | None]]:
        size = max(1, min(size, _BLOCK_CELLS // math.prod(self.shape)))
        if cluster:
            return self._on_cluster(runs, size, cluster)
        engines = [self._engine(size) for _ in range(min(threads, math.ceil(len(runs) / size)))]
        return in_blocks(engines, self._block, runs, size, "simulating")

    def _engine(self, runs: int) -> Engine:
        span = (self.setting.model.start, float(self.columns.times[-1]))
        return methods.engine_for(self.method, self.setting, runs, span)

    def _on_cluster(self, runs: range, size: int, cluster: Cluster) -> Iterator[tuple[np.ndarray, Log | None]]:
        firsts = range(0, len(runs), size)
        with progress("simulating") as show:
            for done, outcome in enumerate(cluster.map(self._remote_block, (runs[at : at + size] for at in firsts)), 1):
                show(done / len(firsts))
                yield outcome

    def _remote_block(self, runs: range) -> tuple[np.ndarray, Log | None]:
        with ONE_THREAD:
            engine = self._engine(len(runs))
        return self._block(engine, runs)

    def _block(self, engine: Engine, runs: range) -> tuple[np.ndarray, Log | None]:
        model, streams = self.setting.model, seeded_streams(self.seed, runs.start, len(runs))
        records = engine.advance(engine.initial_states(streams), streams, model.start, self.columns.record_times)
        records = self.columns.of(records, seeded_streams(self.seed, runs.start, len(runs), OBSERVING), engine.batch.p)
        if not self.setting.log:
            return records, None
        events = engine.log()
        return records, events._replace(run=events.run + runs.start)


def _tally(job: Job, runs: int, threads: int, cluster: Cluster | None) -> Tally:
    cells = math.prod(job.shape)
    require_room("the summary", 24.0 * cells * min(runs, bins_for(cells)), "Record less often, with --every.")
    tally = Tally(job.shape, job.whole)
    # The blocks do not depend on the threads or the cluster, so neither does the rounding of the means.
    size = max(min(runs, 32), math.ceil(runs / _SUMMARY_BLOCKS))
    for records, _ in job.blocks(range(runs), size, threads, cluster):
        tally.add(records)
    return tally


def _collect(job: Job, runs: int, threads: int, cluster: Cluster | None) -> tuple[np.ndarray, Log | None]:
    remedy = "Use --summary, whose memory does not grow with the runs; or fewer runs; or a larger --every."
    require_room(f"{runs:,} runs at {job.shape[0]:,} times", 8.0 * runs * math.prod(job.shape), remedy)
    values = np.empty((runs, *job.shape), np.int64 if all(job.whole) else float)
    logs, done, logged = [], 0, 0
    parts = _BLOCKS_PER_REMOTE_THREAD * cluster.threads if cluster else threads
    for records, block_log in job.blocks(range(runs), math.ceil(runs / parts), threads, cluster):
        values[done : done + len(records)] = records
        done += len(records)
        if block_log:
            logs.append(block_log)
            logged += len(block_log[0])
            require_room("the event log", 40.0 * logged * runs / done, "Use fewer runs, or record counts instead.")
    return values, Log(*map(np.concatenate, zip(*logs, strict=True))) if logs else None
