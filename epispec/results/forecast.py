"""What `forecast` returns."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.hub_format import LEVEL_DIGITS
from epispec.data.reading import Data
from epispec.dynamics.clock import dates_of_times
from epispec.dynamics.present_reproduction import GROWTH_RATE, built_in_names, doubling_times
from epispec.errors import Fault, InputError, log, quoted, suggest
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.forecasting.projection import SeriesForecast
from epispec.inference.scoring.submission import Form
from epispec.model import Model
from epispec.results.base import TableResult, labelled, provenance
from epispec.support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_LEVELS = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)


def _quantile_name(level: float) -> str:
    """q025 for 0.025, and q50 for 0.5."""
    return "q" + f"{level:.{LEVEL_DIGITS}f}"[2:].rstrip("0").ljust(2, "0")


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(TableResult):
    """Runs that go on from the data. `to_frame()` has a row for each time, with each column's mean, sd and quantiles.

    With `format="hubverse"`, it is the table of `to_hubverse`.

    Attributes:
        warnings: Those of the fit, and any of the forecast's own.
        left_out: The series that have no forecast, each with its `Fault`.
        seed: It gives the same runs again.
    """

    model: Model
    method: str
    level: float
    seed: int
    scenario: dict[str, float]
    series_forecasts: list[SeriesForecast]
    warnings: list[str]
    fitted: FittedModel
    uncut: Callable[[], Data | None]  # with the rows after `data_until`, for the picture alone
    form: Form
    left_out: dict[str, Fault]

    def __post_init__(self) -> None:
        if self.form.is_for_hub:
            for warning in self._for_hub[1]:
                log.warning(warning)
                self.warnings.append(warning)

    @cached_property
    def _for_hub(self) -> tuple["pd.DataFrame", list[str]]:
        return self.form.hub_table(self.fitted.model, self.series_forecasts)

    def draws(self, name: str, series: int | str = 0) -> np.ndarray:
        """The runs themselves, for what the table does not give, such as the probability of passing a threshold.

        Args:
            name: An observation, a compartment, or another of the forecast's columns.
            series: Which of the data's series: its label, or its number counted from 0.

        Returns:
            An array, as [run, time].

        Example:
            >>> ahead = epispec.forecast("eyam", "eyam.csv", data_until=2, until=3, every=0.5, runs=100, seed=1)
            >>> ahead.draws("I").shape
            (100, 2)
        """
        labels = [own.past.label for own in self.series_forecasts]
        if isinstance(series, str) and series not in labels:
            hint = suggest(series, labels) if any(labels) else "The series have no labels, so give a number."
            raise InputError("E200", f"the forecast has no series {quoted(series)}", hint)
        forecast = self.series_forecasts[labels.index(series) if isinstance(series, str) else series]
        return dict(zip(forecast.names, np.moveaxis(forecast.values, 2, 0), strict=True))[name]

    def to_hubverse(
        self, reference_date: float | str | datetime.date | np.datetime64, target: str | None = None
    ) -> "pd.DataFrame":
        """One column's quantiles, in the format of the hubverse's forecast hubs.

        Args:
            reference_date: The round's date, from which horizons count. A number, if the table has no dates.
            target: The name to write, such as "wk inc flu hosp"; by default the observation's. The name of one of the
                forecast's columns chooses that column, and "NAME=COLUMN" does both.

        Returns:
            A DataFrame with a row for each location, horizon and level. Dates and locations are text.

        Example:
            >>> ahead = epispec.forecast("boarding_school", "boarding_school.csv", data_until=8, until=10, runs=100)
            >>> ahead.to_hubverse("1978-01-30")["target_end_date"].unique().tolist()
            ['1978-01-30', '1978-01-31']
        """
        table, warnings = self.form.for_hub(reference_date, target).hub_table(self.fitted.model, self.series_forecasts)
        for warning in warnings:
            log.warning(warning)
        return table

    @np.errstate(invalid="ignore")  # Rt is infinite where nobody recovers
    def _frame(self, number: int, forecast: SeriesForecast) -> "pd.DataFrame":
        import pandas as pd

        levels = {"lower": (1 - self.level) / 2, "upper": (1 + self.level) / 2}
        levels |= {_quantile_name(level): level for level in self.form.levels or _LEVELS}
        found = {"mean": forecast.values.mean(axis=0), "sd": forecast.values.std(axis=0, ddof=1)}
        found |= zip(levels, np.quantile(forecast.values, list(levels.values()), axis=0), strict=True)
        by = getattr(forecast.problem.data, "by", None)
        is_labelled = by or len(self.series_forecasts) > 1
        table: dict[str, Any] = {by or "run": forecast.past.label or number} if is_labelled else {}
        table["time"] = forecast.times
        if (dates := dates_of_times(self.model, forecast.times, forecast.past.origin)) is not None:
            table["date"] = dates
        for column, name in enumerate(forecast.names):
            table |= {f"{name}_{kind}": own[:, column].round(9) for kind, own in found.items()}
        if GROWTH_RATE in built_in_names(self.model):
            found["q50"] = np.quantile(forecast.values, 0.5, axis=0)
            for kind, growth in (("q50", "q50"), ("fast", "upper"), ("slow", "lower")):
                rates = found[growth][:, forecast.names.index(GROWTH_RATE)]
                table.setdefault(f"doubling_time_{kind}", doubling_times(rates).round(9))
        return pd.DataFrame(table)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        if self.form.is_for_hub:
            return self._for_hub[0].copy()
        return pd.concat([self._frame(*own) for own in enumerate(self.series_forecasts)], ignore_index=True)

    def _title(self) -> str:
        changes = ", ".join(f"{name} = {float(value):.10g}" for name, value in self.scenario.items())
        return f"{self.model.name}: forecast" + f" with {changes}" * bool(changes) + f", seed {self.seed}"

    def _header(self) -> dict[str, Any]:
        found: dict[str, Any] = {
            "method": self.method,
            "level": self.level,
            "runs": len(self.series_forecasts[0].values),
        }
        scenario = {name: float(value) for name, value in self.scenario.items()}
        found |= {"scenario": scenario, "warnings": self.warnings, "left_out": labelled(self.left_out)}
        return {**provenance(self.model, self.seed), **found}

    def plot(self, file: PathLike | None = None, *, log_scale: bool = False) -> "Figure":
        """Draw the fitted past and the forecast, with any rows that `data_until` left out.

        Args:
            file: Where to save the picture, as .png, .svg or .pdf. By default it is not saved.
            log_scale: Draw the counts on a log scale, which keeps a place for zero.

        Returns:
            A Matplotlib figure.

        Example:
            >>> ahead = epispec.forecast("eyam", "eyam.csv", data_until=2, until=4, runs=100, seed=1)
            >>> figure = ahead.plot("fan.png", log_scale=True)
        """
        from epispec.report.figures import finish
        from epispec.report.forecast_picture import forecast_figure, forecast_grid

        if len(self.series_forecasts) > 1:
            return finish(
                forecast_grid(self._title(), self.series_forecasts, self.uncut(), self.level, log_scale), file
            )
        return finish(
            forecast_figure(self._title(), self.series_forecasts[0], self.uncut(), self.level, log_scale), file
        )
