"""The debug mode's check on an index. Without EPISPEC_DEBUG, no code is emitted."""

import inspect
from typing import Any

from numba import types

from epispec.jit.guard import DEBUG


class KernelIndexError(IndexError):
    """Its arguments are a file, a line, the index, and the number of valid ones."""

    def __str__(self) -> str:
        return "{}:{}: index {} is out of range for size {}".format(*self.args)


def check_index(context: Any, builder: Any, index: Any, size: Any) -> None:
    """Emit code that raises unless 0 <= index < size. Both are 64-bit values of LLVM's."""
    if DEBUG:
        with builder.if_then(builder.icmp_unsigned(">=", index, size), likely=False):
            arguments, kinds = (*_source_line(), index, size), (None, None, types.int64, types.int64)
            context.call_conv.return_dynamic_user_exc(builder, KernelIndexError, arguments, kinds)


def _source_line() -> tuple[str, int]:
    """Numba does not tell an operation which line it comes from, but its caller knows."""
    caller = inspect.currentframe()
    while caller := caller and caller.f_back:
        if place := getattr(caller.f_locals.get("self"), "loc", None):
            return place.filename, place.line
    return "a kernel", 0
