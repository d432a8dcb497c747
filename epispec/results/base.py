"""What every result can do: a table, JSON, a picture, a notebook display."""

import html
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO

from epispec.errors import Fault, InputError
from epispec.model import Model
from epispec.support.files import PathLike
from epispec.support.plain_json import strict_json
from epispec.version import RESULT_FORMAT, __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Quantity:
    """An estimate of one parameter or definition. NaN stands for what the data do not determine.

    Attributes:
        value: The estimate, or a posterior's mean.
        se: Its standard error, or a posterior's standard deviation.
        lower: The lower end of its interval.
        upper: The upper end.
    """

    value: float
    se: float
    lower: float
    upper: float


class Result:
    """Only epispec makes results. The attributes that a class's docstring lists are public, and so are its methods."""

    def to_frame(self) -> "pd.DataFrame":
        """The result as a table.

        Returns:
            A DataFrame. The class's docstring says what its rows are.

        Example:
            >>> epispec.fit("eyam", "eyam.csv").to_frame().columns.tolist()
            ['value', 'se', 'lower', 'upper']
        """
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as the command's `--json` gives it.

        Returns:
            Plain values that `json.dumps` takes, with None for any number that is not finite.

        Example:
            >>> epispec.fit("eyam", "eyam.csv").to_dict()["converged"]
            True
        """
        raise NotImplementedError

    def plot(self, file: PathLike | None = None) -> "Figure":
        """Draw the result.

        Args:
            file: Where to save the picture, as .png, .svg or .pdf. By default it is not saved.

        Returns:
            A Matplotlib figure.

        Example:
            >>> figure = epispec.simulate("sir", until=40, seed=1).plot("run.png")
        """
        from epispec.report.figures import finish

        return finish(self._figure(), file)

    def _figure(self) -> "Figure":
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

    def _write_csv(self, sink: BinaryIO) -> None:
        for position, frame in enumerate(self._frames()):
            sink.write(csv_text(frame, header=position == 0).encode())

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


def labelled(faults: Mapping[str, Fault]) -> list[dict[str, Any]]:
    return [{"label": label, **fault.to_dict()} for label, fault in faults.items()]


def provenance(model: Model, seed: int | None) -> dict[str, Any]:
    return {
        "format": RESULT_FORMAT,
        "version": __version__,
        "model": model.name,
        "model_hash": model.hash,
        "seed": seed,
    }
