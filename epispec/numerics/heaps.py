"""A binary heap of numbered clocks, any of which can be set anew."""

import math

import numpy as np

from epispec.jit import Floats, Frame, Int32s, inlined, routine


class Heap(Frame):
    size: int = 0
    time: Floats  # by slot
    clock: Int32s  # by slot
    slot: Int32s  # by clock; -1 for one that is not in the heap


def heap_for(clocks: int) -> Heap:
    return Heap(time=np.zeros(clocks), clock=np.zeros(clocks, np.int32), slot=np.zeros(clocks, np.int32))


@routine
def clear(heap: Heap, clocks: int) -> None:
    heap.size = 0
    for clock in range(clocks):
        heap.slot[clock] = -1


@inlined
def earliest(heap: Heap) -> tuple[float, int]:
    return (heap.time[0], int(heap.clock[0])) if heap.size else (math.inf, 0)


@inlined
def _put(heap: Heap, slot: int, clock: int, t: float) -> None:
    heap.time[slot], heap.clock[slot], heap.slot[clock] = t, clock, slot


@routine
def set_time(heap: Heap, clock: int, t: float) -> None:
    """Infinity takes the clock out."""
    slot, times = int(heap.slot[clock]), heap.time
    if t == math.inf:
        if slot < 0:
            return
        heap.slot[clock] = -1
        heap.size -= 1
        if slot == heap.size:
            return
        clock, t = heap.clock[heap.size], times[heap.size]  # the last one fills the gap
    elif slot < 0:
        slot = heap.size
        heap.size += 1
    while slot > 0 and times[(slot - 1) // 2] > t:
        _put(heap, slot, heap.clock[(slot - 1) // 2], times[(slot - 1) // 2])
        slot = (slot - 1) // 2
    while 2 * slot + 1 < heap.size:
        child = 2 * slot + 1
        child += times[min(child + 1, heap.size - 1)] < times[child]
        if times[child] >= t:
            break
        _put(heap, slot, heap.clock[child], times[child])
        slot = child
    _put(heap, slot, clock, t)
