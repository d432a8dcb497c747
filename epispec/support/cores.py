"""How many cores this process may keep busy."""

import math
import os

from epispec.support import batch_jobs, cgroups
from epispec.support.memory import THREAD_ADDRESSES, address_space_left


def available_cores() -> int:
    """Not loky's count: that misses a group below the top one, and loky is slow to import."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = max(1, address_space_left() / 4 / THREAD_ADDRESSES)  # the work needs the rest
    return math.ceil(min(allowed, threads, cgroups.cpu_quota(), batch_jobs.granted_cores()))
