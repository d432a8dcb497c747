"""What stochastic simulators share: a batch of runs, taken from stop to stop by one kernel."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epispec.data.network import Network
from epispec.dynamics import failures
from epispec.dynamics.jumps import Counters, sparse_jumps
from epispec.dynamics.stops import pulse_times, switch_times
from epispec.errors import ComputationError
from epispec.jit.frames import Frame, lanes
from epispec.model import Model
from epispec.numerics.streams import WORDS
from epispec.simulators import batches
from epispec.simulators.growth import expected_events
from epispec.simulators.scheduled import apply_events

_EVENTS_BEFORE_CHECK = 4_000_000
_FIRST_LOG_ROOM = 2**16
_MOST_LOGGED = 50_000_000


@dataclass(frozen=True)
class Setting:
    """What a method needs to know to choose its kernel."""

    model: Model
    counters: Counters = ()
    dt: float | None = None
    log: bool = False
    grain: str = "whole"  # or "gaussian" or "smooth": how an event's fraction is drawn
    seeks_pulses: bool = False
    network: Network | None = None
    initial: np.ndarray | None = None  # counts in place of the spec's

    @property
    def n(self) -> int:
        return len(self.model.compartments) + len(self.counters)

    def room(self, width: int, **more: Any) -> Frame:
        """A workspace with what every kernel uses, and `more`."""
        model = self.model
        common = {
            "function": model.kernel("_rates", width, "runs"),
            "time": lanes(1, width),
            "x": lanes(self.n, width),
            "stream": lanes(WORDS, width, np.uint64),
            "work": lanes(model.about["work"], width),
            "rates": lanes(len(model.transitions), width),
        }
        return Frame(**common | more)


# Given the setting and the number of runs in a batch: a kernel(batch, room) and its room.
Method = Callable[[Setting, int], tuple[Any, Frame]]


class Log(NamedTuple):
    run: np.ndarray
    time: np.ndarray
    transition: np.ndarray
    node: np.ndarray


class Cancelled(Exception):
    """Another thread asked for the work to stop."""


class Engine:
    """Advances batches of up to `runs` runs within `span`. It serves one thread at a time."""

    def __init__(self, method: Method, setting: Setting, runs: int, span: tuple[float, float]) -> None:
        self.setting, self.model, self.span = setting, setting.model, span
        self.kernel, self.room = method(setting, runs)
        self.batch = Frame(
            n=setting.n,
            compartments=len(self.model.compartments),
            jumps=sparse_jumps(self.model, setting.counters),
            p=np.empty(0),
            runs=0,
            states=np.empty(0),
            streams=np.empty(0, np.uint64),
            start=0.0,
            end=1.0,
            times=np.empty(0),
            first=0,
            last=0,
            rows=0,
            records=np.empty(0),
            cancel=np.zeros(1, np.int64),
            progress=0.0,
            event_limit=_EVENTS_BEFORE_CHECK,
            failed_at=0.0,
            failed_transition=0,
            failed_state=np.zeros(setting.n),
            logged=0,
            log_room=0,
            log_run=np.empty(0, np.int32),
            log_transition=np.empty(0, np.int32),
            log_node=np.empty(0, np.int32),
            log_time=np.empty(0),
        )
        self.use_values(self.model.values())
        if setting.log:
            self._grow_log(_FIRST_LOG_ROOM)

    def use_values(self, p: np.ndarray) -> None:
        self.batch.p = np.ascontiguousarray(p)
        self.stops = switch_times(self.model, p, *self.span)
        if self.setting.seeks_pulses:
            self.stops = np.union1d(self.stops, pulse_times(self.model, p, *self.span))
        if hasattr(self.room, "noise_seeds"):
            self.room.noise_seeds[:] = self.model.noise_seeds(p).reshape(-1, 1)

    def initial_states(self, streams: np.ndarray, offsets: np.ndarray | float = 0.5) -> np.ndarray:
        """The spec's counts for each run, after any events at the very start.

        Fractions are rounded through their running total, which keeps the whole; random `offsets` keep the means.
        """
        model, p = self.model, self.batch.p
        states = np.zeros((len(streams), self.setting.n))
        counts = model.initial_counts(p) if self.setting.initial is None else self.setting.initial
        states[:, : len(counts)] = counts
        if self.setting.grain == "whole" and np.any(counts % 1):
            states[:, : len(counts)] = np.diff(
                np.floor(np.round(counts.cumsum(), 9) + np.reshape(offsets, (-1, 1))), prepend=0
            )
        apply_events(model, p, model.start, states, streams, self.setting.grain)
        return states

    def advance(self, states: np.ndarray, streams: np.ndarray, start: float, times: np.ndarray) -> np.ndarray:
        """Take the runs from `start` to the last of `times`, in place. Returns records[run, time, cell]."""
        batch, end = self.batch, float(times[-1])
        records = np.empty((len(states), len(times), self.setting.n))
        batch.states, batch.streams, batch.runs = states, streams, len(states)
        batch.times, batch.records, batch.rows, batch.last, batch.logged = times, records, len(times), 0, 0
        for halt in (*self.stops[(self.stops > start) & (self.stops < end)], end):
            if halt > start:
                batch.start, batch.end, batch.progress = start, halt, 0.0
                batch.first, batch.last = batch.last, np.searchsorted(times, halt)
                self._run_span()
                apply_events(self.model, batch.p, halt, states, streams, self.setting.grain)
            start = halt
        records[:, -1] = states
        return records

    def cancel(self) -> None:
        self.batch.cancel[0] = 1

    def share_done(self) -> float:
        """Of the batch in hand; another thread may ask."""
        batch, (start, end) = self.batch, self.span
        within = (batch.end - batch.start) * batch.progress / max(batch.runs, 1)
        return min(1.0, max(0.0, (batch.start - start + within) / (end - start))) if end > start else 0.0

    def log(self) -> Log:
        """The events of the last batch, run by run."""
        batch = self.batch
        order = np.argsort(batch.log_run[: batch.logged], kind="stable")
        return Log(
            batch.log_run[order].astype(np.int64),
            batch.log_time[order],
            batch.log_transition[order],
            batch.log_node[order],
        )

    def _run_span(self) -> None:
        """A kernel that needs more room or a higher limit starts the span again, and so gives the same runs."""
        batch = self.batch
        before = batch.states.copy(), batch.streams.copy(), batch.logged
        while (status := self.kernel(batch, self.room)) != batches.DONE:
            self._attend_to(status)
            batch.states[:], batch.streams[:], batch.logged = before
        if batch.cancel[0]:
            raise Cancelled

    def _attend_to(self, status: int) -> None:
        batch = self.batch
        where = (batch.failed_at, batch.failed_state)
        if status == batches.CANCELLED:
            raise Cancelled
        if status == batches.BAD_RATE:
            raise failures.stalled(self.model, batch.p, *where)
        if status == batches.NEGATIVE_COUNT:
            raise failures.negative_count(self.model, batch.failed_transition, *where)
        if status == batches.MANY_EVENTS:
            batch.event_limit = 4 * (batch.event_limit + expected_events(self.model, batch.p, *where, batch.end))
        else:
            self._grow_log(4 * batch.log_room)

    def _grow_log(self, room: int) -> None:
        batch = self.batch
        if batch.log_room >= _MOST_LOGGED:
            message = f"the event log would have more than {_MOST_LOGGED:,} rows"
            raise ComputationError("E304", message, "Use fewer runs or a shorter span, or record counts instead.")
        batch.log_room = room = min(room, _MOST_LOGGED)
        for name in ("log_run", "log_transition", "log_node", "log_time"):
            old = getattr(batch, name)
            setattr(batch, name, np.concatenate([old, np.empty(room - len(old), old.dtype)]))
