"""The only package that touches Numba. docs/contributing.md says how to write and debug a kernel.

Operations on packs are in `jit.packs`, and the type for interval arithmetic is in `jit.enclosures`.
"""

from epispec.jit.guard import guarded

with guarded():
    from epispec.jit import enclosures, packs
    from epispec.jit.compiling import as_routine, inlined, kernel, routine
    from epispec.jit.frames import Enclosures, Floats, Frame, Int32s, Ints, Lanes, WordLanes, Words, lanes
    from epispec.jit.handles import Handle, Signature, call
    from epispec.jit.packs import Bits, Mask, Pack
    from epispec.jit.pointers import unpacked

__all__ = [
    "Bits",
    "Enclosures",
    "Floats",
    "Frame",
    "Handle",
    "Int32s",
    "Ints",
    "Lanes",
    "Mask",
    "Pack",
    "Signature",
    "WordLanes",
    "Words",
    "as_routine",
    "call",
    "enclosures",
    "inlined",
    "kernel",
    "lanes",
    "packs",
    "routine",
    "unpacked",
]
