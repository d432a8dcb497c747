"""Many runs of one simulation, in blocks: on threads or on a cluster, kept whole or summarised."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from epispec.errors import ComputationError
from epispec.numerics.streams import seeded_streams
from epispec.simulators.base import Simulator
from epispec.simulators.columns import OBSERVING, Columns
from epispec.simulators.engine import Engine, Log
from epispec.simulators.log_quota import LogQuota
from epispec.simulators.running_summary import RunningSummary, bins_for
from epispec.simulators.setup import Setup
from epispec.support.cluster import ONE_THREAD, Cluster
from epispec.support.memory import require_memory
from epispec.support.progress import progress
from epispec.support.threads import in_blocks

_LOG_REMEDY = "Use fewer --runs or an earlier --until, or leave out --events to record counts."
_BLOCK_CELLS = 1_000_000
_SUMMARY_BLOCKS = 16
_BLOCKS_PER_REMOTE_THREAD = 4  # machines differ in speed, and some are lost


@dataclass(frozen=True)
class Job:
    """All that decides a run, but for its index."""

    simulator: Simulator
    setup: Setup
    columns: Columns
    seed: int

    @property
    def whole(self) -> list[bool]:
        return self.columns.whole(self.setup.is_whole)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns.times), len(self.columns.names)

    def blocks(
        self, runs: range, size: int, threads: int, cluster: Cluster | None
    ) -> Iterator[tuple[np.ndarray, Log | None]]:
        size = max(1, min(size, _BLOCK_CELLS // math.prod(self.shape)))
        if cluster:
            return self._on_cluster(runs, size, cluster)
        threads = min(threads, math.ceil(len(runs) / size))
        quota = self._log_quota(threads)
        engines = [self._engine(size, quota) for _ in range(threads)]
        return in_blocks(engines, self._block, runs, size, "simulating")

    def _log_quota(self, threads: int = 0) -> LogQuota | None:
        return LogQuota(_LOG_REMEDY, threads) if self.setup.log else None

    def _engine(self, runs: int, quota: LogQuota | None) -> Engine:
        span = (self.setup.model.start, float(self.columns.times[-1]))
        engine = self.simulator.engine(self.setup, runs, span)
        engine.log_quota = quota
        return engine

    def _on_cluster(self, runs: range, size: int, cluster: Cluster) -> Iterator[tuple[np.ndarray, Log | None]]:
        firsts, quota = range(0, len(runs), size), self._log_quota()
        with progress("simulating") as show:
            for done, outcome in enumerate(cluster.map(self._remote_block, (runs[at : at + size] for at in firsts)), 1):
                if quota and (events := outcome[1]):
                    quota.take(len(events.time))
                show(done / len(firsts))
                yield outcome

    def _remote_block(self, runs: range) -> tuple[np.ndarray, Log | None]:
        with ONE_THREAD:
            engine = self._engine(len(runs), self._log_quota())
        return self._block(engine, runs)

    def _block(self, engine: Engine, runs: range) -> tuple[np.ndarray, Log | None]:
        model, streams = self.setup.model, seeded_streams(self.seed, runs.start, len(runs))
        records = engine.advance(engine.initial_states(streams), streams, model.start, self.columns.record_times)
        records = self.columns.of(records, seeded_streams(self.seed, runs.start, len(runs), OBSERVING), engine.p)
        if not self.setup.log:
            return records, None
        events = engine.log()
        return records, events._replace(run=events.run + runs.start)


def summarise(job: Job, runs: int, threads: int, cluster: Cluster | None) -> RunningSummary:
    cells = math.prod(job.shape)
    require_memory("the summary", 24.0 * cells * min(runs, bins_for(cells)), "Record less often, with --every.")
    running = RunningSummary(job.shape, job.whole, [at in job.columns.reproduction for at in range(job.shape[1])])
    # The blocks do not depend on the threads or the cluster, so neither does the rounding of the means.
    size = max(min(runs, 32), math.ceil(runs / _SUMMARY_BLOCKS))
    for records, _ in job.blocks(range(runs), size, threads, cluster):
        running.add(records)
    return running


def collect(job: Job, runs: int, threads: int, cluster: Cluster | None) -> tuple[np.ndarray, Log | None]:
    remedy = "Use --summary, whose memory does not grow with the runs; or fewer runs; or a larger --every."
    if job.setup.log:  # it has no summary
        remedy = "Use fewer --runs, or a larger --every."
    require_memory(f"{runs:,} runs at {job.shape[0]:,} times", 8.0 * runs * math.prod(job.shape), remedy)
    values = np.empty((runs, *job.shape), np.int64 if all(job.whole) else float)
    logs, done = [], 0
    parts = _BLOCKS_PER_REMOTE_THREAD * cluster.threads if cluster else threads
    try:
        for records, block_log in job.blocks(range(runs), math.ceil(runs / parts), threads, cluster):
            values[done : done + len(records)] = records
            done += len(records)
            if block_log:
                logs.append(block_log)
        return values, Log(*map(np.concatenate, zip(*logs, strict=True))) if logs else None
    except MemoryError:  # the quota rests on an estimate
        if not job.setup.log:
            raise
        raise ComputationError("E304", "the memory has no room for the event log's rows", _LOG_REMEDY) from None
