"""Refuses work whose result would not fit in memory, before it starts."""

import math
import os
import sys
from pathlib import Path

from epispec.errors import InputError
from epispec.support import batch_jobs, cgroups

THREAD_ADDRESSES = 72 * 2**20  # bytes that a thread's stack and heap reserve
_ALWAYS_FITS = 1e8
_ASSUMED = 16e9  # where the system does not say
_PAGES_IN_USE = Path("/proc/self/statm")
_MAPPED, _RESIDENT, _DATA = 0, 1, 5  # its fields


def available_bytes() -> float:
    """The machine's memory, or what is left under the limit of the container, the batch job or the process."""
    if sys.platform == "win32":
        return min(_ASSUMED, batch_jobs.granted_bytes())
    machine = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    granted = min(cgroups.memory_limit(), batch_jobs.granted_bytes()) - _in_use(_RESIDENT)
    return max(0.0, min(machine, granted, address_space_left(), _left_under("RLIMIT_DATA", _DATA)))


def address_space_left() -> float:
    return _left_under("RLIMIT_AS", _MAPPED)


def _left_under(limit: str, field: int) -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    most = resource.getrlimit(getattr(resource, limit))[0]
    return most - _in_use(field) if most > 0 else math.inf


def _in_use(field: int) -> int:
    """Zero where the system does not say."""
    try:
        return int(_PAGES_IN_USE.read_text().split()[field]) * os.sysconf("SC_PAGE_SIZE")
    except (OSError, ValueError, IndexError):
        return 0


def room_for_a_result(threads: int = 0) -> float:
    """Half of the memory: saving or converting the result needs the rest."""
    return max(min(available_bytes(), address_space_left() - threads * THREAD_ADDRESSES) / 2, _ALWAYS_FITS)


def shortage(what: str, size: float) -> str | None:
    """Why a result of so many bytes does not fit, if it does not."""
    if size <= _ALWAYS_FITS or size <= (room := room_for_a_result()):
        return None
    return f"{what} would take {size / 1e9:,.2f} GB, and there is room for {room / 1e9:.2f} GB"


def require_memory(what: str, size: float, remedy: str) -> None:
    if message := shortage(what, size):
        raise InputError("E203", message, remedy)
