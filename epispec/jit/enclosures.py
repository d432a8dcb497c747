"""The Numba type of interval arithmetic. An enclosure is a low and a high end, with the true value between them.

A number counts as the enclosure of itself. The operations are in `numerics.interval_arithmetic`.
"""

from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_cast, models, register_model

from epispec.jit.compiling import Function, dispatching


class Enclosure(Protocol):
    """For mypy. A condition is an enclosure too: [1, 1] surely true, [0, 0] surely false, [0, 1] either."""

    def __mul__(self, other: "Enclosure | float") -> "Enclosure": ...
    def __sub__(self, other: "Enclosure | float") -> "Enclosure": ...
    def __rsub__(self, other: float) -> "Enclosure": ...
    def __truediv__(self, other: "Enclosure") -> "Enclosure": ...
    def __lt__(self, other: "Enclosure") -> "Enclosure": ...
    def __le__(self, other: "Enclosure") -> "Enclosure": ...


_PAIR = ir.VectorType(ir.DoubleType(), 2)
_FIRST, _SECOND = ir.IntType(32)(0), ir.IntType(32)(1)


class EnclosureType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Enclosure")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Number | types.Boolean) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.can_convert_from(context, other) else None


ENCLOSURE = EnclosureType()


@register_model(EnclosureType)
class _EnclosureModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: EnclosureType) -> None:
        super().__init__(manager, kind, _PAIR)


def _pair(builder: Any, lower: Any, upper: Any) -> Any:
    return builder.insert_element(builder.insert_element(_PAIR(ir.Undefined), lower, _FIRST), upper, _SECOND)


@lower_cast(types.Number, EnclosureType)
@lower_cast(types.Boolean, EnclosureType)
def _point(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    number = context.cast(builder, value, source, types.float64)
    return _pair(builder, number, number)


def _between(context: Any, lower: Any, upper: Any) -> Any:
    return ENCLOSURE(types.float64, types.float64), lambda context, builder, _, values: _pair(builder, *values)


def _end(position: Any) -> Callable[[Enclosure | float], float]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(context.cast(builder, values[0], signature.args[0], ENCLOSURE), position)

    return intrinsic(lambda context, value: (types.float64(value), lower))


between: Callable[[float, float], Enclosure] = intrinsic(_between)
low, high = _end(_FIRST), _end(_SECOND)


def extends(*functions: Callable[..., Any]) -> Callable[[Function], Function]:
    """Use the decorated body for these operators whenever an argument is an enclosure."""

    def register(body: Function) -> Function:
        for function in functions:
            dispatching(lambda *operands: body if ENCLOSURE in operands else None, function)
        return body

    return register


def either(on_numbers: Callable[..., Any], on_enclosures: Callable[..., Enclosure]) -> Callable[..., Any]:
    """An inlined routine with one body for scalars and packs, and one for when an argument is an enclosure."""
    return dispatching(lambda *operands: on_enclosures if ENCLOSURE in operands else on_numbers)
