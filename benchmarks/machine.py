"""The machine: pinning to its cores, and the line that describes it."""

import os
import platform
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path

import epispec
from benchmarks.peers import PEERS

_CAN_PIN = hasattr(os, "sched_setaffinity")
CORES = sorted(os.sched_getaffinity(0)) if _CAN_PIN else list(range(os.cpu_count() or 1))


@contextmanager
def pinned(cores: int) -> Iterator[None]:
    """Holds this thread, and the threads and processes that it starts, to so many cores where the OS allows."""
    if not _CAN_PIN:
        yield
        return
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, CORES[-cores:])
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


def description() -> str:
    versions = [f"Python {platform.python_version()}", f"epispec {epispec.__version__}"]
    for package in dict.fromkeys(("numba", "numpy", *(peer.package for peer in PEERS))):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    cores = f"{len(CORES)} core{'s' * (len(CORES) > 1)}, {'pinned' if _CAN_PIN else 'not pinned'}"
    return f"{_processor()}, {cores}; {platform.system()} {platform.machine()}. {', '.join(versions)}."


def _processor() -> str:
    about = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    found = re.search(r"^model name\s*: (.+)$", about, re.MULTILINE)
    name = found[1] if found else platform.processor() or "An unknown processor"
    return name + (" with AVX-512" if " avx512f" in about else " with AVX2" if " avx2" in about else "")
