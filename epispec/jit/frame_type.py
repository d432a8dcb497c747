"""A frame as Numba sees it: the address of its 8-byte slots, with a place and a type for each name."""

from typing import Any

from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from epispec.jit.pointers import INT64
from epispec.support.cache import digest


class FrameType(types.Type):
    def __init__(self, title: str, fields: dict[str, tuple[int, Any]]) -> None:
        self.fields = fields
        super().__init__(name=f"{title}({', '.join(f'{name}: {kind}' for name, (_, kind) in fields.items())})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return f"Frame{digest(self.name)}", ()


@register_model(FrameType)
class _FrameModel(models.PrimitiveModel):
    def __init__(self, manager: Any, frame: FrameType) -> None:
        super().__init__(manager, frame, INT64.as_pointer())


@infer_getattr
class _FrameFields(AttributeTemplate):
    key = FrameType

    def generic_resolve(self, frame: FrameType, name: str) -> Any:
        return frame.fields[name][1] if name in frame.fields else None


def _slot(context: Any, builder: Any, frame: FrameType, value: Any, name: str) -> Any:
    slot, kind = frame.fields[name]
    return builder.bitcast(builder.gep(value, [INT64(slot)]), context.get_value_type(kind).as_pointer())


@lower_getattr_generic(FrameType)
def _get_field(context: Any, builder: Any, frame: FrameType, value: Any, name: str) -> Any:
    return builder.load(_slot(context, builder, frame, value, name))


@lower_setattr_generic(FrameType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    frame, given = signature.args
    kind = frame.fields[name][1]
    builder.store(context.cast(builder, values[1], given, kind), _slot(context, builder, frame, values[0], name))


@unbox(FrameType)
def _unbox_frame(frame: FrameType, instance: Any, unboxer: Any) -> Any:
    attribute = unboxer.pyapi.object_getattr_string(instance, "_address")
    address = unboxer.pyapi.long_as_longlong(attribute)
    unboxer.pyapi.decref(attribute)
    return NativeValue(unboxer.builder.inttoptr(address, INT64.as_pointer()))
