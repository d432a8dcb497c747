"""Refuses work whose result would not fit in memory, before it starts."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from epispec.errors import InputError

_ASSUMED = 16e9  # where the system does not say


def available_bytes() -> float:
    """The least of the machine's memory, the container's limit and the process's limit."""
    if sys.platform == "win32":
        return _ASSUMED
    import resource

    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(float(Path(file).read_text()))
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
        limits.append(address_space)
    return min(limits)


def require_memory(what: str, size: float, remedy: str) -> None:
    """Half of the memory is the most that one result may take: saving or converting it needs the rest."""
    if size > 1e8 and size > (limit := available_bytes() / 2):
        message = f"{what} would take {size / 1e9:,.1f} GB, and there is room for {limit / 1e9:.1f} GB"
        raise InputError("E203", message, remedy)
