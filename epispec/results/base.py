"""What every result can do: a table, JSON, a picture, a notebook display."""

import html
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from epispec.errors import InputError
from epispec.model import Model
from epispec.support.files import PathLike
from epispec.version import RESULT_FORMAT, __version__

if TYPE_CHECKING:
    import pandas as pd

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class Result:
    def to_frame(self) -> "pd.DataFrame":
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    def plot(self, file: PathLike | None = None) -> Any:
        """A Matplotlib figure, saved to `file` if one is given."""
        from epispec.report.figures import finish

        return finish(self._figure(), file)

    def _figure(self) -> Any:
        raise InputError("E200", "this result has no picture", "Use to_frame() or to_dict().")

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


class TableResult(Result):
    """A result that the command line writes as CSV."""

    def _title(self) -> str:
        raise NotImplementedError

    def _header(self) -> dict[str, Any]:
        """What the JSON holds beside the table."""
        raise NotImplementedError

    def _frames(self) -> Iterator["pd.DataFrame"]:
        """The table in pieces, so that writing it needs little memory."""
        yield self.to_frame()

    def _write_csv(self, stream: BinaryIO) -> None:
        for position, frame in enumerate(self._frames()):
            stream.write(csv_text(frame, header=position == 0).encode())

    def to_dict(self) -> dict[str, Any]:
        frame = self.to_frame()
        table = {
            name: (c.astype(str) if c.dtype.kind == "M" else c.astype(object).where(c.notna(), None)).tolist()
            for name, c in frame.items()
        }
        return strict_json({**self._header(), "table": table})

    def __str__(self) -> str:
        return f"{self._title()}\n{next(self._frames()).head(8).to_string(index=False)}"

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(self._title())}</p>{next(self._frames()).head(12).to_html(index=False)}"


def csv_text(frame: "pd.DataFrame", header: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe, which the reader drops."""
    texts = {name: column.map(_inert) for name, column in frame.items() if column.dtype.kind == "O"}
    return frame.assign(**texts).to_csv(index=False, header=header, lineterminator="\n")


def _inert(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def strict_json(value: Any, keep_nan: bool = False) -> Any:
    """Plain Python values, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict_json(item, keep_nan) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item, keep_nan) for item in value]
    if isinstance(value, float):
        return value if keep_nan or math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def provenance(model: Model, seed: int | None) -> dict[str, Any]:
    return {
        "format": RESULT_FORMAT,
        "version": __version__,
        "model": model.name,
        "model_hash": model.hash,
        "seed": seed,
    }


def number_text(value: float | None, digits: int = 5) -> str:
    if value is None or math.isnan(value):
        return "-"
    if 10**digits <= abs(value) < 1e12:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def aligned(rows: list[list[str]]) -> str:
    """The first column to the left and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )
