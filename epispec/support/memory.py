"""Refuses work whose result would not fit in memory, before it starts."""

import os
import sys
from pathlib import Path

from epispec.errors import InputError
from epispec.support import batch_jobs, cgroups

_ALWAYS_FITS = 1e8  # bytes
_ASSUMED = 16e9  # where the system does not say
_PAGES_IN_USE = Path("/proc/self/statm")


def available_bytes() -> float:
    """The machine's memory, or what is left under the limit of the container, the batch job or the process."""
    if sys.platform == "win32":
        return min(_ASSUMED, batch_jobs.granted_bytes())
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    try:
        mapped, resident, _, _, _, data, *_ = (page * int(pages) for pages in _PAGES_IN_USE.read_text().split())
    except (OSError, ValueError):
        mapped = resident = data = 0
    left = [os.sysconf("SC_PHYS_PAGES") * page, min(cgroups.memory_limit(), batch_jobs.granted_bytes()) - resident]
    for kind, used in ((resource.RLIMIT_AS, mapped), (resource.RLIMIT_DATA, data)):
        if (limit := resource.getrlimit(kind)[0]) > 0:
            left.append(limit - used)
    return max(0.0, min(left))


def room_for_a_result() -> float:
    """Half of the memory: saving or converting the result needs the rest."""
    return max(available_bytes() / 2, _ALWAYS_FITS)


def shortage(what: str, size: float) -> str | None:
    """Why a result of so many bytes does not fit, if it does not."""
    if size <= _ALWAYS_FITS or size <= (room := room_for_a_result()):
        return None
    return f"{what} would take {size / 1e9:,.2f} GB, and there is room for {room / 1e9:.2f} GB"


def require_memory(what: str, size: float, remedy: str) -> None:
    if message := shortage(what, size):
        raise InputError("E203", message, remedy)
