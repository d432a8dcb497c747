"""Compiling with Numba, through epispec's own disk cache.

Numba's cache goes by file dates, fails on a damaged entry, and cannot hold functions without a file.
Kernels avoid the := operator, whose result Numba fails to type.
"""

import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.ccallback import CFunc
from numba.extending import overload

from epispec.errors import log
from epispec.support import cache as disk

Compiled = Any  # a value inside compiled code, whose Numba type depends on the lane count

_OPTIONS = {"error_model": "numpy"}


@cache
def _announce() -> None:
    log.info("compiling to machine code; later runs reuse it")


class _Cache:
    """What Numba asks of a function's cache. A kernel may call only its own file and `numerics`."""

    cache_path = None

    def __init__(self, *identity: str) -> None:
        self.identity = identity

    def _key(self, signature: Any, codegen: Any) -> str:
        machine = (
            sys.version,
            numba.__version__,
            codegen.magic_tuple(),
            disk.source_digest("jit", "numerics", "dynamics", "simulators", "filters"),
        )
        return disk.digest(*self.identity, str(getattr(signature, "args", signature)), str(machine))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if stored := disk.read("kernels", self._key(signature, context.codegen())):
            return compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            disk.write("kernels", self._key(signature, result.codegen), serialize.dumps(result._reduce()))

    def flush(self) -> None:
        """Entries are keyed by content, so none is ever stale."""


@cache
def _file_digest(path: str) -> str:
    return disk.digest(Path(path).read_bytes())


def kernel(function: Callable[..., Any], identity: Any = None) -> Any:
    """A compiled function that Python calls. It releases the GIL and is cached on disk.

    A closure goes by the name and the file of `identity`, the function that it was made around.
    """
    identity = identity or function
    function.__qualname__ = f"{identity.__module__}.{identity.__name__}"
    dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    dispatcher._cache = _Cache(function.__qualname__, _file_digest(identity.__code__.co_filename))
    return dispatcher


def routine(function: Callable[..., Any]) -> Any:
    """A compiled function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """A small routine, merged into its callers so that lanes stay in registers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def dispatching(choose: Callable[..., Any], function: Any = None) -> Any:
    """An inlined routine whose body `choose` picks from the Numba types of the arguments."""

    def only_compiled(*operands: Any) -> Any:
        raise NotImplementedError("only compiled code calls this")

    overload(function or only_compiled, strict=False, jit_options={"forceinline": True, **_OPTIONS})(choose)
    return function or only_compiled


def callback(function: Callable[..., Any], argument_types: tuple[Any, ...]) -> Any:
    """A compiled C function, which kernels call by its address. So they compile once for all models."""
    compiled: Any = CFunc(function, (argument_types, numba.types.void), {}, dict(_OPTIONS))
    compiled._cache = _Cache(function.__name__)
    compiled.compile()
    return compiled
