"""What `score` returns."""

from typing import TYPE_CHECKING, Any, ClassVar

from epispec.data.hub_format import written
from epispec.inference.scoring.evaluation import Evaluation
from epispec.inference.scoring.matching import GROUP
from epispec.report.score_text import score_text
from epispec.results.base import Result, csv_text
from epispec.support.plain_json import strict_json
from epispec.version import RESULT_FORMAT, __version__

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


def _plain(frame: "pd.DataFrame") -> "pd.DataFrame":
    """With times as a hub writes them."""
    times = [name for name in ("reference_date", "horizon", "target_end_date") if name in frame]
    return frame.assign(**{name: written(frame[name]) for name in times})


def _records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    return frame.astype(object).where(frame.notna(), None).to_dict("records")


class Scores(Result):
    """How forecasts did. `to_frame()` stacks the tables of means, and its column `by` says which each row is from.

    The means are for each `model` and `target`. They have `targets`, which is their number, `wis`, `wis_log`,
    `ae_median`, and `coverage_50`, `coverage_95` and so on. A baseline adds `relative_wis` and `relative_wis_log`.

    Attributes:
        overall: A DataFrame of the means.
        by_horizon: The same for each horizon.
        by_location: The same for each location.
        each: A DataFrame with a row for each forecast that was scored.
        left_out: One with a row for each of the others, and its `reason`.
        warnings: What was left out, and why.
    """

    _BREAKDOWNS: ClassVar[dict[str, str]] = {"horizon": "horizon", "location": "location"}  # columns, and their names

    def __init__(self, evaluation: Evaluation, warnings: list[str]) -> None:
        self._evaluation = evaluation
        self.warnings: list[str] = warnings

    def _means(self, *by: str) -> "pd.DataFrame":
        return _plain(self._evaluation.means(by))

    @property
    def overall(self) -> "pd.DataFrame":
        return self._means()

    @property
    def by_horizon(self) -> "pd.DataFrame":
        return self._means("horizon")

    @property
    def by_location(self) -> "pd.DataFrame":
        return self._means("location")

    @property
    def each(self) -> "pd.DataFrame":
        return _plain(self._evaluation.each)

    @property
    def left_out(self) -> "pd.DataFrame":
        return _plain(self._evaluation.left_out)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        parts = [self._means(key).assign(by=name) for key, name in self._BREAKDOWNS.items()]
        table = pd.concat([self.overall.assign(by="overall"), *parts], ignore_index=True)
        table[list(self._BREAKDOWNS)] = table[list(self._BREAKDOWNS)].convert_dtypes()  # whole numbers beside blanks
        return table[list(dict.fromkeys([*GROUP, "by", *self._BREAKDOWNS, *table.columns]))]

    def _csv(self) -> str:
        return csv_text(self.to_frame())

    def _header(self) -> dict[str, Any]:
        return {"format": RESULT_FORMAT, "version": __version__}

    def to_dict(self) -> dict[str, Any]:
        tables = {f"by_{name}": self._means(key) for key, name in self._BREAKDOWNS.items()}
        tables = {"overall": self.overall, **tables, "left_out": self.left_out}
        found = {name: _records(table) for name, table in tables.items()}
        return strict_json({**self._header(), **found, "warnings": self.warnings})

    def __str__(self) -> str:
        return score_text(self._evaluation, self._BREAKDOWNS)

    def _figure(self) -> "Figure":
        from epispec.report.score_plot import score_figure

        return score_figure(self._evaluation)
