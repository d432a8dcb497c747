"""The debug mode's check on an index. Without EPISPEC_DEBUG, no code is emitted."""

import ctypes
import inspect
from typing import Any

from llvmlite import binding, ir

from epispec.jit.guard import DEBUG

# The last index that failed, and its size. An exception from compiled code can carry only constants safely.
_FAILED = (ctypes.c_int64 * 2)()
_SYMBOL = "epispec_failed_index"
if DEBUG:
    binding.add_symbol(_SYMBOL, ctypes.addressof(_FAILED))


class KernelIndexError(IndexError):
    def __init__(self, place: str) -> None:
        super().__init__(f"{place}: index {_FAILED[0]} is out of range for size {_FAILED[1]}")


def check_index(context: Any, builder: Any, index: Any, size: Any) -> None:
    """Emit code that raises unless 0 <= index < size. Both are 64-bit values of LLVM's."""
    if not DEBUG:
        return
    with builder.if_then(builder.icmp_unsigned(">=", index, size), likely=False):
        pair = ir.ArrayType(index.type, 2)
        failed = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, pair, _SYMBOL)
        builder.store(builder.insert_value(builder.insert_value(pair(ir.Undefined), index, 0), size, 1), failed)
        context.call_conv.return_user_exc(builder, KernelIndexError, (_source_line(),))


def _source_line() -> str:
    """Numba does not tell an operation which line it comes from, but its caller knows."""
    caller = inspect.currentframe()
    while caller := caller and caller.f_back:
        if place := getattr(caller.f_locals.get("self"), "loc", None):
            return f"{place.filename}:{place.line}"
    return "a kernel"
