"""Holds a column's text in little memory. Nothing is lost: each cell can be spelt again as it was written."""

import re
from collections.abc import Sequence

import numpy as np

from epispec.support.delimited import clean

_WHOLE = re.compile(r"(?:(?:0|-?[1-9][0-9]{0,14})\n)*+")
_DECIMAL = re.compile(r"(?:(?:-?[0-9]{1,20}(?:\.[0-9]{1,24})?(?:[eE][-+]?[0-9]{1,3})?)?\n)*+")


def packed(cells: Sequence[str]) -> np.ndarray:
    """Integers if all are spelt as Python would; bytes if all are plain numbers or blank; else clean text."""
    joined = "\n".join(cells) + "\n"
    if joined.count("\n") == len(cells):
        if _WHOLE.fullmatch(joined):
            return np.fromstring(joined, np.int64, sep="\n")
        if _DECIMAL.fullmatch(joined):
            return np.array(cells, dtype="S")
    shared = {cell: clean(cell) for cell in set(cells)}
    return np.fromiter(map(shared.__getitem__, cells), object, len(cells))


def joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """One column from the packed parts of it."""
    kinds = {part.dtype.kind for part in parts}
    if "O" in kinds:
        return np.concatenate([spelt(part) for part in parts])
    return np.concatenate(
        [part.astype("S16") if kinds == {"i", "S"} and part.dtype.kind == "i" else part for part in parts]
    )


def spelt(cells: np.ndarray) -> np.ndarray:
    """As text objects. A DataFrame's whole numbers have no decimals, and what is missing is empty."""
    if cells.dtype.kind == "O":
        return cells
    distinct, which = np.unique(cells, return_inverse=True)
    if cells.dtype.kind == "S":
        return distinct.astype(str).astype(object)[which]
    return np.array(["" if cell != cell else str(cell).removesuffix(".0") for cell in distinct], dtype=object)[which]
