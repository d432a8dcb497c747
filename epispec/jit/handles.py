"""Functions that kernels call by their address, so that a kernel compiles once for all models."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, Literal, TypeVarTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.ccallback import CFunc
from numba.core.errors import TypingError
from numba.extending import intrinsic, models, register_model

from epispec.jit.cache import DiskCache, key_sources
from epispec.jit.compiling import OPTIONS, cached_if_possible
from epispec.jit.enclosures import ENCLOSURE
from epispec.jit.guard import DEBUG
from epispec.jit.packs import packed_type
from epispec.jit.pointers import INT64, PointerType

Arguments = TypeVarTuple("Arguments")
# For each argument: a scalar, an array of enclosures, or an array of floats with so many lanes.
Signature = tuple[Literal["int", "float", "enclosures"] | int, ...]

_NAMED = {"int": types.int64, "float": types.float64, "enclosures": PointerType(ENCLOSURE)}


class HandleType(types.Type):
    """`raises`: the function has Numba's calling convention, by which a failed check reaches Python."""

    def __init__(self, arguments: tuple[Any, ...], raises: bool) -> None:
        self.arguments, self.raises = arguments, raises
        super().__init__(name=f"Handle({', '.join(map(str, arguments))}{', raises' * raises})")


@register_model(HandleType)
class _HandleModel(models.PrimitiveModel):
    def __init__(self, manager: Any, handle: HandleType) -> None:
        super().__init__(manager, handle, INT64)


@cache
def _handle_type(signature: Signature, raises: bool = DEBUG) -> HandleType:
    arguments = (_NAMED[a] if isinstance(a, str) else PointerType(packed_type(types.float64, a)) for a in signature)
    return HandleType(tuple(arguments), raises)


class Handle(Generic[*Arguments]):
    """A function that returns nothing. A kernel that calls it with other arguments than its own does not compile."""

    def __init__(self, address: int, numba_type: HandleType, owner: object = None) -> None:
        self.address, self.numba_type, self._owner = address, numba_type, owner

    @staticmethod
    def absent(signature: Signature) -> "Handle[*tuple[Any, ...]]":
        """For a field that the kernel will not call with this model. The frame keeps its type, and so its kernel."""
        return Handle(0, _handle_type(signature))

    @staticmethod
    def compiled(function: Callable[..., None], signature: Signature) -> "Handle[*tuple[Any, ...]]":
        """Cached machine code is linked by name, so the function's name must stand for all that it calls."""
        kind = _handle_type(signature)

        def attempt(cached: bool) -> "Handle[*tuple[Any, ...]]":
            native: Any = CFunc(function, (kind.arguments, types.void), {}, dict(OPTIONS))
            if cached:
                native._cache = DiskCache(function.__name__, key_sources(function))
            native.compile()
            inner = native.native_name.removeprefix("cfunc.")
            return Handle(native._library.get_pointer_to_function(inner) if DEBUG else native.address, kind, native)

        return cached_if_possible(attempt)

    @staticmethod
    def of_python(function: Callable[[float, float], None]) -> "Handle[float, float]":
        """The function must not raise: an exception cannot cross compiled code."""
        callback = ctypes.CFUNCTYPE(None, ctypes.c_double, ctypes.c_double)(function)
        address = ctypes.cast(callback, ctypes.c_void_p).value or 0
        return Handle(address, _handle_type(("float", "float"), raises=False), callback)


def _call(context: Any, handle: Any, arguments: Any) -> Any:
    if tuple(map(types.unliteral, arguments)) != handle.arguments:
        raise TypingError(f"{handle} cannot be called with {arguments}")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], position) for position in range(len(arguments))]
        if handle.raises:
            _call_checked(context, builder, handle, values[0], given)
        else:
            function_type = ir.FunctionType(ir.VoidType(), [value.type for value in given])
            builder.call(builder.inttoptr(values[0], function_type.as_pointer()), given)
        return context.get_dummy_value()

    return types.none(handle, arguments), lower


def _call_checked(context: Any, builder: Any, handle: HandleType, address: Any, given: list[Any]) -> None:
    convention = context.call_conv
    with cgutils.if_zero(builder, address):
        convention.return_user_exc(builder, RuntimeError, (f"a kernel called an absent {handle}",))
    function = builder.inttoptr(address, convention.get_function_type(types.none, handle.arguments).as_pointer())
    status, _ = convention.call_function(builder, function, types.none, handle.arguments, given)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)


call: Callable[[Handle[*Arguments], tuple[*Arguments]], None] = intrinsic(_call)
