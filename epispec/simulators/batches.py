"""What every stochastic kernel does with a batch of runs: load one into a lane, record it, put it back.

A kernel advances each run from `start` to `end`, a span in which no rate jumps, and records it at
times[first:last], which all lie before `end`. `room` is the kernel's own workspace.
"""

from typing import Any

from epispec.jit.compiling import Compiled, inlined, kernel, routine
from epispec.jit.frames import unpacked
from epispec.jit.packs import lane_count
from epispec.numerics.streams import WORDS

DONE, CANCELLED, BAD_RATE, NEGATIVE_COUNT, MANY_EVENTS, LOG_FULL = range(6)
LARGEST_COUNT = 2.0**53  # past it, floats skip whole numbers
POLL_MASK = 2**12 - 1  # steps between looks at the cancel flag


@routine
def load_run(batch: Compiled, room: Compiled, run: int, lane: int) -> None:
    width, x, stream = lane_count(room.x[0]), unpacked(room.x), unpacked(room.stream)
    for i in range(batch.n):
        x[i * width + lane] = batch.states[run * batch.n + i]
    for word in range(WORDS):
        stream[word * width + lane] = batch.streams[run * WORDS + word]


@routine
def store_run(batch: Compiled, room: Compiled, run: int, lane: int) -> None:
    width, x, stream = lane_count(room.x[0]), unpacked(room.x), unpacked(room.stream)
    for i in range(batch.n):
        batch.states[run * batch.n + i] = x[i * width + lane]
    for word in range(WORDS):
        batch.streams[run * WORDS + word] = stream[word * width + lane]


@inlined
def record(batch: Compiled, room: Compiled, run: int, lane: int, row: int) -> None:
    width, x, cells = lane_count(room.x[0]), unpacked(room.x), batch.records[(run * batch.rows + row) * batch.n :]
    for i in range(batch.n):
        cells[i] = x[i * width + lane]


@inlined
def record_before(batch: Compiled, room: Compiled, run: int, lane: int, row: int, t: float) -> int:
    """Record the lane's state at the times from `row` on that precede t. Returns the next row."""
    while row < batch.last and batch.times[row] < t:
        record(batch, room, run, lane, row)
        row += 1
    return row


@inlined
def time_in(room: Compiled, lane: int) -> float:
    return unpacked(room.time)[lane]


@routine
def fail(batch: Compiled, room: Compiled, status: int, lane: int, t: float) -> int:
    width, x = lane_count(room.x[0]), unpacked(room.x)
    batch.failed_at = t
    for i in range(batch.n):
        batch.failed_state[i] = x[i * width + lane]
    return status


@inlined
def jump(batch: Compiled, x: Compiled, transition: int, times: float) -> bool:
    """Make the transition so many times in a single run. Returns whether all counts are still zero or more."""
    jumps, sound = batch.jumps, True
    for entry in range(jumps.start[transition], jumps.start[transition + 1]):
        x[jumps.at[entry]] += times * jumps.step[entry]
        sound &= x[jumps.at[entry]] >= 0
    return sound


@routine
def fail_on_negative(batch: Compiled, room: Compiled, lane: int, transition: int, t: float) -> int:
    """For a lane that has just made the transition. The state that is reported is the one before it."""
    batch.failed_transition = transition
    fail(batch, room, NEGATIVE_COUNT, lane, t)
    jump(batch, batch.failed_state, transition, -1.0)
    return NEGATIVE_COUNT


@inlined
def log_event(batch: Compiled, run: int, transition: int, t: float, node: int) -> int:
    at = batch.logged
    if not batch.log_room:
        return DONE
    if at == batch.log_room:
        return LOG_FULL
    batch.log_run[at], batch.log_transition[at], batch.log_time[at], batch.log_node[at] = run, transition, t, node
    batch.logged = at + 1
    return DONE


@inlined
def fire(batch: Compiled, room: Compiled, run: int, transition: int, t: float) -> int:
    """One event of a single run, entered in the log if there is one. Returns a status."""
    if not jump(batch, room.x, transition, 1.0):
        return fail_on_negative(batch, room, 0, transition, t)
    return log_event(batch, run, transition, t, 0)


@routine
def poll(batch: Compiled, room: Compiled, lane: int, t: float, runs_done: int, events: int) -> int:
    """Report progress, and learn whether to stop. Returns a status."""
    batch.progress = runs_done + (t - batch.start) / (batch.end - batch.start)
    if events > batch.event_limit:
        return fail(batch, room, MANY_EVENTS, lane, t)
    return CANCELLED if batch.cancel[0] else DONE


def one_by_one(advance: Any) -> Any:
    """A kernel around the routine advance(batch, room, run), which takes a loaded run to the end."""

    def simulate(batch: Compiled, room: Compiled) -> int:
        for run in range(batch.runs):
            load_run(batch, room, run, 0)
            status = advance(batch, room, run)
            if status != DONE or batch.cancel[0]:
                return status
            store_run(batch, room, run, 0)
            batch.progress = run + 1
        return DONE

    return kernel(simulate, identity=advance.py_func)
