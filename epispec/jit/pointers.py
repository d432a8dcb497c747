"""An array inside a kernel: a bare pointer, whose items may be packs. It compiles several times faster than an array.

It can be indexed, and `items[start:]` moves it on. In the debug mode it carries its length too.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from epispec.jit.checks import check_index
from epispec.jit.guard import DEBUG
from epispec.jit.packs import PackType, width_of

INT64 = ir.IntType(64)


class PointerType(types.Type):
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(name=f"Pointer({item})")


@register_model(PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pointer: PointerType) -> None:
        address = manager.lookup(pointer.item).get_value_type().as_pointer()
        super().__init__(manager, pointer, ir.LiteralStructType([address, INT64]) if DEBUG else address)


def _parts(builder: Any, pointer: Any) -> tuple[Any, Any]:
    """The address and the length. Outside the debug mode, the length is a constant that nothing reads."""
    return (builder.extract_value(pointer, 0), builder.extract_value(pointer, 1)) if DEBUG else (pointer, INT64(0))


def _joined(builder: Any, address: Any, length: Any) -> Any:
    if not DEBUG:
        return address
    empty = ir.LiteralStructType([address.type, INT64])(ir.Undefined)
    return builder.insert_value(builder.insert_value(empty, address, 0), length, 1)


def _alignment(pointer: PointerType) -> int:
    return min(getattr(pointer.item, "bitwidth", 64) // 8, 8)


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(pointer: Any, index: Any) -> Any:
        if isinstance(pointer, PointerType):
            return pointer if isinstance(index, types.SliceType) else pointer.item
        return None

    return typer


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    return lambda pointer, index, value: types.none if isinstance(pointer, PointerType) else None


def _item_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, length = _parts(builder, values[0])
    index = context.cast(builder, values[1], signature.args[1], types.int64)
    check_index(context, builder, index, length)
    return builder.gep(address, [index], inbounds=True)


@lower_builtin(operator.getitem, PointerType, types.Integer)
def _getitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_item_address(context, builder, signature, values), align=_alignment(signature.args[0]))


@lower_builtin(operator.getitem, PointerType, types.SliceType)
def _view(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, length = _parts(builder, values[0])
    ends = context.make_helper(builder, signature.args[1], values[1])
    if DEBUG:
        check_index(context, builder, ends.start, builder.add(length, INT64(1)))
        length = builder.sub(builder.select(builder.icmp_signed("<", ends.stop, length), ends.stop, length), ends.start)
    return _joined(builder, builder.gep(address, [ends.start]), length)


@lower_builtin(operator.setitem, PointerType, types.Integer, types.Any)
def _setitem(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pointer, _, given = signature.args
    value = context.cast(builder, values[2], given, pointer.item)
    builder.store(value, _item_address(context, builder, signature, values), align=_alignment(pointer))
    return context.get_dummy_value()


def _unpacked(context: Any, pointer: Any) -> Any:
    scalars = PointerType(pointer.item.element) if isinstance(pointer.item, PackType) else pointer

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, length = _parts(builder, values[0])
        address = builder.bitcast(address, context.get_value_type(scalars.item).as_pointer())
        return _joined(builder, address, builder.mul(length, INT64(width_of(pointer.item))))

    return scalars(pointer), lower


# The same memory as scalars: lane j of item i is at i * width + j.
unpacked: Callable[[np.ndarray], np.ndarray] = intrinsic(_unpacked)
