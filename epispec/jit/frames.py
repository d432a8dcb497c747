"""How Python hands a kernel its state: a subclass of `Frame`, whose annotations declare the fields.

A field is an `int`, a `float`, a `bool`, one of the arrays below, a `Handle`, or another frame. The width of
its `Lanes` alone decides how many runs or parameter vectors a kernel works on at once.
"""

import ctypes
import operator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, dataclass_transform, get_args, get_origin, get_type_hints

import numpy as np
from numba import from_dtype, types
from numpy.typing import NDArray

from epispec.jit.enclosures import ENCLOSURE
from epispec.jit.frame_type import FrameType
from epispec.jit.guard import DEBUG, guarded
from epispec.jit.handles import Handle
from epispec.jit.packs import packed_type
from epispec.jit.pointers import PointerType

_CACHE_LINE = 64


@dataclass(frozen=True, eq=False)
class _Array:
    """A kernel sees the array flat. With `rows`, each row is one item: a pack, or an enclosure."""

    dtype: type
    rows: bool = False
    enclosures: bool = False

    def width_of(self, array: Any) -> int:
        if not isinstance(array, np.ndarray) or array.dtype != self.dtype or not array.flags.c_contiguous:
            raise TypeError(f"it must be a contiguous array of {self.dtype.__name__}")
        if self.rows and (array.ndim != 2 or (self.enclosures and array.shape[1] != 2)):
            raise TypeError("it must have a row for each item")
        return array.shape[1] if self.rows else 1


@cache
def _pointer_type(kind: _Array, width: int) -> PointerType:
    return PointerType(ENCLOSURE if kind.enclosures else packed_type(from_dtype(np.dtype(kind.dtype)), width))


Floats = Annotated[NDArray[np.float64], _Array(np.float64)]
Ints = Annotated[NDArray[np.int64], _Array(np.int64)]
Int32s = Annotated[NDArray[np.int32], _Array(np.int32)]
Words = Annotated[NDArray[np.uint64], _Array(np.uint64)]
Lanes = Annotated[NDArray[np.float64], _Array(np.float64, rows=True)]  # [item, lane]
WordLanes = Annotated[NDArray[np.uint64], _Array(np.uint64, rows=True)]
Enclosures = Annotated[NDArray[Any], _Array(np.float64, rows=True, enclosures=True)]  # [item, low or high]


def lanes(rows: int, width: int, dtype: type = np.float64) -> NDArray[Any]:
    """Zeroed rows that start on a cache line, so that no vector load straddles two."""
    raw: np.ndarray = np.zeros(rows * width + _CACHE_LINE // 8, dtype)
    start = -raw.ctypes.data % _CACHE_LINE // 8
    return raw[start : start + rows * width].reshape(rows, width)


@dataclass_transform(kw_only_default=True, eq_default=False)
class Frame:
    """Made with a keyword for each field that has no default. Python and kernels see each other's changes."""

    _fields: ClassVar[dict[str, tuple[int, Any]]] = {}  # each one's slot and kind
    _defaults: ClassVar[dict[str, Any]] = {}
    _size: ClassVar[int] = 0
    _numba_type_: FrameType
    _address: int
    _ints: Any  # the slots
    _floats: Any  # the same slots

    def __init_subclass__(cls) -> None:
        cls._fields, cls._defaults, cls._size = {}, dict(cls._defaults), 0
        for name, hint in get_type_hints(cls, include_extras=True).items():
            if name.startswith("_"):
                continue
            kind = _kind_of(cls, name, hint)
            cls._fields[name] = cls._size, kind
            cls._size += 2 if DEBUG and isinstance(kind, _Array) else 1
            if name in vars(cls):  # left there, it would hide the slot
                cls._defaults[name] = vars(cls)[name]
                delattr(cls, name)

    def __init__(self, **values: Any) -> None:
        values = self._defaults | values
        if wrong := values.keys() ^ self._fields.keys():
            raise TypeError(f"{type(self).__name__} has missing or unknown fields: {', '.join(sorted(wrong))}")
        ints = (ctypes.c_int64 * self._size)()
        floats = (ctypes.c_double * self._size).from_buffer(ints)
        vars(self).update(_ints=ints, _floats=floats, _address=ctypes.addressof(ints))
        vars(self)["_numba_type_"] = self._type_with(tuple([self._store(n, values[n]) for n in self._fields]))

    @classmethod
    @cache
    @guarded()
    def _type_with(cls, kinds: tuple[Any, ...]) -> FrameType:
        places = zip(cls._fields.items(), kinds, strict=True)
        return FrameType(cls.__name__, {name: (slot, kind) for (name, (slot, _)), kind in places})

    def _store(self, name: str, value: Any) -> Any:
        """Returns the Numba type. Whatever is not a number also becomes an attribute, which keeps it alive."""
        slot, kind = self._fields[name]
        try:
            if kind is float:
                self._floats[slot] = value
                return types.float64
            if kind is int or kind is bool:
                self._ints[slot] = operator.index(value) if kind is int else bool(value)
                return types.int64
            if isinstance(kind, _Array):
                width = kind.width_of(value)
                found, address = _pointer_type(kind, width), value.ctypes.data
            elif not isinstance(value, get_origin(kind) or kind):
                raise TypeError(f"it must be a {kind.__name__}")
            elif isinstance(value, Frame):
                found, address = value._numba_type_, value._address
            elif len(value.numba_type.arguments) != len(get_args(kind)):
                raise TypeError(f"it must take {len(get_args(kind))} arguments")
            else:
                found, address = value.numba_type, value.address
            if name in self.__dict__ and found is not self._numba_type_.fields[name][1]:
                raise TypeError(f"it must stay {self._numba_type_.fields[name][1]}")
        except TypeError as error:
            raise TypeError(f"{type(self).__name__}.{name}: {error}") from None
        self._ints[slot], self.__dict__[name] = address, value
        if DEBUG and isinstance(kind, _Array):
            self._ints[slot + 1] = value.size // width
        return found

    if not TYPE_CHECKING:  # mypy would take these as leave to use any name

        def __getattr__(self, name: str) -> Any:
            slot, kind = self._field(name)
            return self._floats[slot] if kind is float else kind(self._ints[slot])

        def __setattr__(self, name: str, value: Any) -> None:
            self._field(name)
            self._store(name, value)

    def _field(self, name: str) -> tuple[int, Any]:
        if name not in self._fields:
            raise AttributeError(f"{type(self).__name__} has no field '{name}'")
        return self._fields[name]


def _kind_of(owner: type, name: str, hint: Any) -> Any:
    if get_origin(hint) is Annotated:
        return hint.__metadata__[0]
    if hint in (int, float, bool) or get_origin(hint) is Handle or (isinstance(hint, type) and issubclass(hint, Frame)):
        return hint
    raise TypeError(f"{owner.__name__}.{name}: a frame cannot hold a {hint}")
