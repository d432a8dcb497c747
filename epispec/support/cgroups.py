"""The limits that Linux's control groups, of version 1 or 2, set on this process."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_OWN_PROCESS = Path("/proc/self")
_MOUNT = re.compile(r"^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S* (\S+)$", re.MULTILINE)
_MEMBERSHIP = re.compile(r"^\d+:([^:\n]*):(/.*)$", re.MULTILINE)


def cpu_quota() -> float:
    """In cores, perhaps a fraction of one. Infinite if there is none."""
    return _cpu_quota(_OWN_PROCESS)


@cache  # every fit asks, and a small one takes only milliseconds
def _cpu_quota(process: Path) -> float:
    quotas = [math.inf]
    for folder in _folders(process, "cpu"):
        with suppress(ValueError):
            text = _text(folder / "cpu.max") or " ".join(_text(folder / f"cpu.cfs_{n}_us") for n in ("quota", "period"))
            quota, period = map(int, text.split())
            quotas += [quota / period] if 0 < quota < 2**64 and period > 0 else []
    return min(quotas)


def memory_limit() -> float:
    """In bytes. Infinite if there is none."""
    limits = [math.inf]
    for folder in _folders(_OWN_PROCESS, "memory"):
        with suppress(ValueError):
            limit = int(_text(folder / "memory.max") or _text(folder / "memory.limit_in_bytes"))
            limits += [limit] if limit > 0 else []
    return min(limits)


@cache
def _folders(process: Path, controller: str) -> tuple[Path, ...]:
    """Those of the process's group and of each ancestor in sight, since the limits of all of them hold."""
    groups = {
        "cgroup" if controllers else "cgroup2": PurePosixPath(group)
        for controllers, group in _MEMBERSHIP.findall(_text(process / "cgroup"))
        if not controllers or controller in controllers.split(",")
    }
    return tuple(
        folder
        for root, mount, kind, options in _MOUNT.findall(_text(process / "mountinfo"))
        if kind in groups and (kind == "cgroup2" or controller in options.split(","))
        for folder in _lineage(groups[kind], _unescaped(root), Path(_unescaped(mount)))
    )


def _lineage(group: PurePosixPath, root: str, mount: Path) -> Iterator[Path]:
    """A container may mount only its own part of the tree, from `root` down."""
    yield mount
    if group.is_relative_to(root) and ".." not in group.parts:
        for part in group.relative_to(root).parts:
            yield (mount := mount / part)


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda escape: chr(int(escape[1], 8)), path)


def _text(file: Path) -> str:
    try:
        return os.fsdecode(file.read_bytes())
    except OSError:
        return ""
