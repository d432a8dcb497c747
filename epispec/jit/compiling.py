"""The decorators that turn Python functions into machine code.

Compiled code avoids the := operator, whose result Numba fails to type.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from epispec.errors import InputError, log
from epispec.jit.cache import DiskCache, key_sources
from epispec.jit.guard import DEBUG, guarded, numba_release

Function = TypeVar("Function", bound=Callable[..., Any])
Outcome = TypeVar("Outcome")

OPTIONS = {"error_model": "numpy", "boundscheck": DEBUG}


def require_compiler() -> None:
    if getattr(numba.config, "DISABLE_JIT", False):
        message = "NUMBA_DISABLE_JIT is set, and epispec's kernels run only as machine code"
        raise InputError("E007", message, "Unset it. To debug a kernel, set EPISPEC_DEBUG=1.")


def cached_if_possible(attempt: Callable[[bool], Outcome]) -> Outcome:
    """`attempt(True)` compiles through the cache. If Numba no longer allows that, `attempt(False)` does without."""
    require_compiler()
    try:
        return attempt(True)
    except MemoryError:
        raise
    except Exception:
        if DEBUG:
            raise
    with guarded():
        outcome = attempt(False)
    _note_lost_cache()
    return outcome


@cache
def _note_lost_cache() -> None:
    log.warning(f"machine code cannot be cached with {numba_release()}, so every run compiles it again")


class Kernel:
    """Compiles on its first call with each type of frame. Only compiling can fail, so a second try is safe."""

    def __init__(self, function: Callable[..., Any], identity: Callable[..., Any]) -> None:
        if isinstance(identity, Kernel):
            function.__qualname__ = f"{identity.function.__qualname__}.{function.__name__}"
        else:
            function.__qualname__ = f"{identity.__module__}.{identity.__name__}"
        self.function: Callable[..., Any] = function
        self.sources: Any = identity.sources if isinstance(identity, Kernel) else key_sources(identity)
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        def attempt(cached: bool) -> Any:
            if self._dispatcher is None or not cached:
                dispatcher = numba.njit(nogil=True, no_cfunc_wrapper=True, **OPTIONS)(self.function)
                if cached:
                    dispatcher._cache = DiskCache(self.function.__qualname__, self.sources)
                self._dispatcher = dispatcher
            return self._dispatcher(*arguments)

        return cached_if_possible(attempt)


def kernel(function: Function, around: Callable[..., Any] | None = None) -> Function:
    """A compiled function that Python calls. It releases the GIL and is cached on disk.

    A closure goes by the name and the folder of the routine or kernel that it was made `around`.
    """
    return cast(Function, Kernel(function, getattr(around, "py_func", around) or function))


@guarded()
def routine(function: Function) -> Function:
    """A compiled function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def as_routine(function: Function) -> Function:
    """A kernel, for another kernel to call."""
    return cast(Function, routine(cast(Kernel, function).function))


@guarded()
def inlined(function: Function) -> Function:
    """A small routine, merged into its callers so that lanes stay in registers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **OPTIONS)(function)


@guarded()
def dispatching(choose: Callable[..., Any], function: Any = None) -> Any:
    """An inlined routine whose body `choose` picks from the Numba types of the arguments."""

    def only_compiled(*operands: Any) -> Any:
        raise NotImplementedError("only compiled code calls this")

    overload(function or only_compiled, strict=False, jit_options={"forceinline": True, **OPTIONS})(choose)
    return function or only_compiled
