"""What `backtest` returns."""

import textwrap
from typing import TYPE_CHECKING, Any, ClassVar

from epispec.data.hub_format import moment_text, written
from epispec.inference.scoring import baseline
from epispec.inference.scoring.backtesting import Season
from epispec.inference.scoring.rounds import Round
from epispec.model import Model
from epispec.results.base import csv_text, provenance
from epispec.results.scores import Scores
from epispec.support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_WIDTH = 110


def _round_record(own: Round) -> dict[str, Any]:
    error = own.failure or own.failed_fit
    return {
        "origin": written([own.origin])[0],
        "seed": own.seed,
        "fitted_at": written([own.fitted_at])[0] if own.fans else None,
        "locations": len(own.fans),
        "error": error.faults[0].to_dict() if error else None,
        "warnings": own.warnings,
    }


class Backtest(Scores):
    """Forecasts from past origins, and their scores beside a flat baseline's. It has all that `Scores` has.

    Attributes:
        by_origin: A DataFrame of the mean scores for each origin, which is its `reference_date`.
        baseline: What the baseline is, in words.
        seed: It gives the same forecasts again.
    """

    _BREAKDOWNS: ClassVar[dict[str, str]] = {"horizon": "horizon", "reference_date": "origin", "location": "location"}

    baseline: str = baseline.STATEMENT

    def __init__(self, model: Model, seed: int, ahead: float, season: Season, notes: list[str]) -> None:
        evaluation = season.evaluation(model.name)
        super().__init__(evaluation, [*notes, *season.warnings(notes), *evaluation.warnings])
        self.seed: int = seed
        self._model, self._ahead, self._season = model, ahead, season

    @property
    def by_origin(self) -> "pd.DataFrame":
        return self._means("reference_date")

    def to_hubverse(self) -> "pd.DataFrame":
        """The forecasts, in the hubverse format. Each origin is a reference date.

        Returns:
            A DataFrame with a row for each origin, location, horizon and level.

        Example:
            >>> past = epispec.backtest("boarding_school", "boarding_school.csv", origins=[9], ahead=2, runs=50)
            >>> past.to_hubverse()["horizon"].unique().tolist()
            [1, 2]
        """
        return self._season.table()

    def _csv(self) -> str:
        return csv_text(self.to_hubverse())

    def _header(self) -> dict[str, Any]:
        asked = {"ahead": self._ahead, "quantiles": list(self._season.levels), "baseline": self.baseline}
        return {**provenance(self._model, self.seed), **asked, "origins": [*map(_round_record, self._season.rounds)]}

    def _title(self) -> str:
        origins = [own.origin for own in self._season.rounds if own.fans]
        span = " to ".join(dict.fromkeys(map(moment_text, (origins[0], origins[-1]))))
        count = f"{len(origins)} origin{'s' * (len(origins) > 1)}"
        return f"{self._model.name}: backtest from {count}, {span}, seed {self.seed}"

    def __str__(self) -> str:
        lines = [self._title(), "", super().__str__(), textwrap.fill(self.baseline, _WIDTH)]
        if skipped := [moment_text(own.origin) for own in self._season.rounds if not own.fans]:
            lines.append(
                textwrap.fill(f"Origins with no forecast: {', '.join(skipped)}.", _WIDTH, break_on_hyphens=False)
            )
        return "\n".join(lines)

    def plot(self, file: PathLike | None = None, *, log_scale: bool = False) -> "Figure":
        """Draw the truth with the forecasts' fans, and the scores by horizon, origin and place.

        Args:
            file: Where to save the picture, as .png, .svg or .pdf. By default it is not saved.
            log_scale: Draw the counts on a log scale, which keeps a place for zero.

        Returns:
            A Matplotlib figure.

        Example:
            >>> past = epispec.backtest("boarding_school", "boarding_school.csv", origins=[9], ahead=2, runs=50)
            >>> figure = past.plot("backtest.png", log_scale=True)
        """
        from epispec.report.backtest_plot import backtest_figure
        from epispec.report.figures import finish

        unit = self._model.time_unit
        return finish(backtest_figure(self._title(), self._season, self._evaluation, unit, log_scale), file)
