"""The loop that simulators with fixed steps share. Each span between records is cut into equal steps."""

import math
from collections.abc import Callable
from typing import TypeVar

from epispec.jit import Lanes, Pack, inlined, kernel
from epispec.jit.packs import lane_count, lanes_where, lowest_lane, smaller, where
from epispec.simulators import batches
from epispec.simulators.batches import BAD_RATE, DONE, NEGATIVE_COUNT, POLL_MASK, Batch, RateWorkspace

WIDTH = 16
AT_REST = -1  # from a step: no lane has a positive rate


class SteppingWorkspace(RateWorkspace):
    dt: float
    smooth_in_time: bool


Own = TypeVar("Own", bound=SteppingWorkspace)


def stepping_kernel(step: Callable[[Batch, Own, float, float], int]) -> Callable[[Batch, Own], int]:
    """A kernel around the routine step(batch, workspace, t, h), which returns a status."""

    def simulate(batch: Batch, workspace: Own) -> int:
        width, steps_taken = lane_count(workspace.x[0]), 0
        for first in range(0, batch.runs, width):
            used = min(width, batch.runs - first)
            for at in range(width):  # spare lanes repeat the last run
                batches.load_run(batch, workspace, first + min(at, used - 1), at)
            t, status = batch.start, DONE
            for row in range(batch.first, batch.last + 1):
                halt = batch.times[row] if row < batch.last else batch.end
                steps = math.ceil((halt - t) / workspace.dt - 1e-9) if status != AT_REST else 0
                for number in range(steps):
                    now = t + (halt - t) * number / steps
                    workspace.time[0] = now + 0.5 * (halt - t) / steps
                    status = step(batch, workspace, now, (halt - t) / steps)
                    steps_taken += 1
                    if status == DONE and steps_taken & POLL_MASK == 0:
                        status = batches.poll(batch, workspace, 0, now, first, 0)
                        batch.progress += (used - 1) * (now - batch.start) / (batch.end - batch.start)
                    if status == AT_REST and not workspace.smooth_in_time:
                        break
                    if status > DONE:
                        return status
                    status = DONE
                t = halt
                for at in range(used if row < batch.last else 0):
                    batches.record(batch, workspace, first + at, at, row)
            for at in range(used):
                batches.store_run(batch, workspace, first + at, at)
        return DONE

    return kernel(simulate, around=step)


@inlined
def check_rates(batch: Batch, workspace: RateWorkspace) -> int:
    total = lowest = workspace.rates[0]
    for l in range(1, batch.jumps.count):
        total, lowest = total + workspace.rates[l], smaller(workspace.rates[l], lowest)
    bad = lanes_where(~((lowest >= 0.0) & (total < math.inf)))
    if bad:
        return batches.fail(batch, workspace, BAD_RATE, lowest_lane(bad), batches.time_in(workspace, lowest_lane(bad)))
    return DONE if lanes_where(total > 0.0) else AT_REST


@inlined
def check_supply(batch: Batch, workspace: RateWorkspace, transition: int, whole: bool) -> int:
    """A positive rate where the jump cannot be made is a fault of the model, however the step is drawn."""
    jumps = batch.jumps
    for entry in range(jumps.start[transition], jumps.start[transition + 1]):
        if jumps.step[entry] < 0:
            need = -jumps.step[entry] if whole else 1e-300
            short = lanes_where((workspace.x[jumps.at[entry]] < need) & (workspace.rates[transition] > 0.0))
            if short:
                batch.failed_transition, at = transition, lowest_lane(short)
                return batches.fail(batch, workspace, NEGATIVE_COUNT, at, batches.time_in(workspace, at))
    return DONE


@inlined
def within_supply(batch: Batch, x: Lanes, transition: int, amount: Pack) -> Pack:
    """As much of `amount`, forwards or backwards, as leaves no count negative."""
    jumps = batch.jumps
    for entry in range(jumps.start[transition], jumps.start[transition + 1]):
        count, step = x[jumps.at[entry]], jumps.step[entry]
        if jumps.at[entry] < batch.compartments:
            amount = where(count + step * amount < 0.0, -count / step, amount)
    return amount


@inlined
def add_jump(batch: Batch, x: Lanes, transition: int, amount: Pack) -> None:
    jumps = batch.jumps
    for entry in range(jumps.start[transition], jumps.start[transition + 1]):
        x[jumps.at[entry]] += jumps.step[entry] * amount
