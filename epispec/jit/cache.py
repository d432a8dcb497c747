"""Machine code in epispec's own disk cache.

Numba's cache goes by file dates, fails on a damaged entry, and cannot hold functions without a file.
"""

import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

from epispec.errors import log
from epispec.jit.guard import DEBUG
from epispec.support import cache as disk

SHARED_FOLDERS = ("jit", "numerics", "dynamics")


def key_sources(function: Callable[..., Any]) -> tuple[str, ...]:
    """What a kernel's key covers: the shared folders and its own. It may use no other file's code or constants."""
    package, _, inside = function.__module__.partition(".")
    own = inside.partition(".")[0] if package == "epispec" else str(Path(function.__code__.co_filename).resolve())
    return tuple(dict.fromkeys([*SHARED_FOLDERS, own]))


@cache
def _announce() -> None:
    log.info("compiling to machine code; later runs reuse it")


class DiskCache:
    """What Numba asks of a function's cache. The interface is private, so the imports wait until they are needed."""

    cache_path = None

    def __init__(self, name: str, sources: tuple[str, ...]) -> None:
        self.name, self.sources = name, sources

    def key(self, signature: Any, codegen: Any) -> str:
        machine = (sys.version, numba.__version__, codegen.magic_tuple(), DEBUG)
        arguments = getattr(signature, "args", signature)
        return disk.digest(self.name, str(arguments), str(machine), *map(disk.source_digest, self.sources))

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        if stored := disk.read("kernels", self.key(signature, context.codegen())):
            return CompileResult._rebuild(context, *pickle.loads(stored))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        from numba.core.serialize import dumps

        if not result.library.has_dynamic_globals:
            disk.write("kernels", self.key(signature, result.codegen), dumps(result._reduce()))

    def flush(self) -> None:
        """Entries are keyed by content, so none is ever stale."""
