"""How Python hands a kernel its arrays and settings: one `Frame` of named fields.

Inside a kernel an array is `Cells`, a bare pointer. Its element may be a pack, so the frame's type alone
decides how many lanes a kernel runs. Bare pointers also compile several times faster than arrays.
"""

import ctypes
import operator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from epispec.jit.packs import Pack, packed_type
from epispec.support.cache import digest

_INT64 = ir.IntType(64)
_CACHE_LINE = 64


class Cells(types.Type):
    def __init__(self, element: Any) -> None:
        self.item = element
        super().__init__(name=f"Cells({element})")


@register_model(Cells)
class _CellsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, cells: Cells) -> None:
        super().__init__(manager, cells, manager.lookup(cells.item).get_value_type().as_pointer())


def _alignment(cells: Cells) -> int:
    return min(getattr(cells.item, "bitwidth", 64) // 8, 8)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(cells: Any, index: Any) -> Any:
        if isinstance(cells, Cells):
            return cells if isinstance(index, types.SliceType) else cells.item
        return None

    return typer


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda cells, index, value: types.none if isinstance(cells, Cells) else None


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.cast(builder, values[1], signature.args[1], types.int64)], inbounds=True)


@lower_builtin(operator.getitem, Cells, types.Integer)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=_alignment(signature.args[0]))


@lower_builtin(operator.getitem, Cells, types.SliceType)
def _view(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [context.make_helper(builder, signature.args[1], values[1]).start])


@lower_builtin(operator.setitem, Cells, types.Integer, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    cells, _, given = signature.args
    value = context.cast(builder, values[2], given, cells.item)
    builder.store(value, _address(context, builder, signature, values), align=_alignment(cells))
    return context.get_dummy_value()


@intrinsic
def unpacked(context: Any, cells: Any) -> Any:
    """The same memory as scalars: lane j of item i is at i * width + j."""
    scalars = Cells(cells.item.element) if isinstance(cells.item, Pack) else cells
    return scalars(cells), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(scalars)
    )


@intrinsic
def call(context: Any, address: Any, arguments: Any) -> Any:
    """Call the C function at `address`, which returns nothing, with a tuple of arguments."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = [builder.extract_value(values[1], position) for position in range(len(arguments))]
        function_type = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(builder.inttoptr(values[0], function_type.as_pointer()), given)
        return context.get_dummy_value()

    return types.none(address, arguments), lower


class FrameType(types.Type):
    def __init__(self, fields: tuple[tuple[str, Any], ...]) -> None:
        self.fields = {name: (slot, kind) for slot, (name, kind) in enumerate(fields)}
        super().__init__(name=f"Frame({', '.join(f'{name}: {kind}' for name, kind in fields)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"Frame{digest(self.name)}", ()


@register_model(FrameType)
class _FrameModel(models.PrimitiveModel):
    def __init__(self, manager: Any, frame: FrameType) -> None:
        super().__init__(manager, frame, _INT64.as_pointer())


@infer_getattr
class _FrameFields(AttributeTemplate):
    key = FrameType

    def generic_resolve(self, frame: FrameType, name: str) -> Any:
        return frame.fields[name][1] if name in frame.fields else None


def _slot(context: Any, builder: Any, frame: FrameType, value: Any, name: str) -> Any:
    slot, kind = frame.fields[name]
    return builder.bitcast(builder.gep(value, [_INT64(slot)]), context.get_value_type(kind).as_pointer())


@lower_getattr_generic(FrameType)
def _get_field(context: Any, builder: Any, frame: FrameType, value: Any, name: str) -> Any:
    return builder.load(_slot(context, builder, frame, value, name))


@lower_setattr_generic(FrameType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    frame, given = signature.args
    value = context.cast(builder, values[1], given, frame.fields[name][1])
    builder.store(value, _slot(context, builder, frame, values[0], name))


@unbox(FrameType)
def _unbox_frame(frame: FrameType, instance: Any, unboxer: Any) -> Any:
    attribute = unboxer.pyapi.object_getattr_string(instance, "_address")
    address = unboxer.pyapi.long_as_longlong(attribute)
    unboxer.pyapi.decref(attribute)
    return NativeValue(unboxer.builder.inttoptr(address, _INT64.as_pointer()))


@dataclass(frozen=True)
class Lanes:
    """An array whose last axis a kernel sees as one value: a pack, or the given Numba type."""

    array: np.ndarray
    item: Any = None


def lanes(rows: int, width: int, dtype: type = np.float64, item: Any = None) -> Lanes:
    """Zeroed rows that start on a cache line, so that no vector load straddles two."""
    raw: np.ndarray = np.zeros(rows * width + _CACHE_LINE // 8, dtype)
    start = -raw.ctypes.data % _CACHE_LINE // 8
    return Lanes(raw[start : start + rows * width].reshape(rows, width), item)


@cache
def _cells_type(dtype: np.dtype, width: int, item: Any) -> Cells:
    return Cells(item or packed_type(from_dtype(dtype), width))


_frame_type = cache(FrameType)


class Frame:
    """Numbers, arrays, lanes and other frames under names. Kernels may change the numbers in place."""

    _numba_type_: FrameType
    _address: int
    _slots: Any
    _held: dict[str, Any]

    def __init__(self, **fields: Any) -> None:
        slots = (ctypes.c_int64 * len(fields))()
        vars(self).update(_slots=slots, _address=ctypes.addressof(slots), _held={})
        kinds = tuple((name, self._store(slot, name, value)) for slot, (name, value) in enumerate(fields.items()))
        vars(self)["_numba_type_"] = _frame_type(kinds)

    def _store(self, slot: int, name: str, value: Any) -> Any:
        if isinstance(value, float):
            ctypes.c_double.from_buffer(self._slots, 8 * slot).value = value
            return types.float64
        if isinstance(value, int | np.integer):
            self._slots[slot] = int(value)
            return types.int64
        if isinstance(value, Frame):
            self._slots[slot], self._held[name] = value._address, value
            return value._numba_type_
        array, width, item = (
            (value.array, value.array.shape[-1], value.item) if isinstance(value, Lanes) else (value, 1, None)
        )
        if not array.flags.c_contiguous:
            raise ValueError(f"the array '{name}' is not contiguous")
        self._slots[slot], self._held[name] = array.ctypes.data, array
        return _cells_type(array.dtype, width, item)

    def __getattr__(self, name: str) -> Any:
        if name in self._held:
            return self._held[name]
        if name not in self._numba_type_.fields:
            raise AttributeError(name)
        slot, kind = self._numba_type_.fields[name]
        return ctypes.c_double.from_buffer(self._slots, 8 * slot).value if kind is types.float64 else self._slots[slot]

    def __setattr__(self, name: str, value: Any) -> None:
        slot, kind = self._numba_type_.fields[name]
        if self._store(slot, name, float(value) if kind is types.float64 else value) is not kind:
            raise TypeError(f"the field '{name}' must stay {kind}")
