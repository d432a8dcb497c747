"""What `read_data` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epispec.data.series import begins_title, event_names
from epispec.model import Model
from epispec.results.base import TableResult, provenance

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class DataTable(TableResult):
    """A table as `fit` reads it. `to_frame()` has the model's names and times, and reads back to the same data.

    Attributes:
        warnings: What was left out, guessed or doubted.
    """

    model: Model
    frame: "pd.DataFrame"
    warnings: list[str]
    _by: str | None = None  # the title of the series' labels

    def to_frame(self) -> "pd.DataFrame":
        return self.frame

    def _title(self) -> str:
        series = "" if self._by is None else f" in {self.frame[self._by].nunique()} series"
        return f"{self.model.name}: {len(self.frame)} rows{series}"

    def _header(self) -> dict[str, Any]:
        return {**provenance(self.model, None), "warnings": self.warnings}

    def _figure(self) -> "Figure":
        from epispec.report.data_plot import plot_table

        counts = self.frame.drop(columns=[*map(begins_title, event_names(self.model))], errors="ignore")
        return plot_table(self._title(), counts, self.model.time_unit, self._by)
