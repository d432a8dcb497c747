"""A backtest's rounds: a forecast from each origin, with only what was known then."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from epispec.data.hub_format import moment_text
from epispec.data.reading import Data
from epispec.data.series import Counts, Series
from epispec.errors import EpispecError, InputError
from epispec.inference.forecasting.projection import SeriesForecast
from epispec.inference.scoring.baseline import flat_quantiles
from epispec.inference.scoring.grid import Grid, Moment, grids_of, reaching, shared_spacing
from epispec.inference.scoring.hub_table import Fan, fans_of, values_of
from epispec.inference.scoring.origins import later, seed_at
from epispec.model import Model
from epispec.support.notes import held_back
from epispec.support.progress import progress


class Forecaster(Protocol):
    def __call__(
        self, data: Counts, until: Moment, every: float | None, seed: int, refit: bool
    ) -> tuple[list[SeriesForecast], list[str]]:
        """Forecasts, and warnings. Without `refit`, from the last fit that gave forecasts.

        `every` is None where the series differ in spacing. A series that has no forecast is simply left out.
        """


@dataclass
class Round:
    origin: Moment
    seed: int
    fitted_at: Moment | None = None  # the origin of the fit that it used
    fans: list[Fan] = field(default_factory=list)
    baselines: list[Fan] = field(default_factory=list)
    lacking: dict[str, str] = field(default_factory=dict)  # why a location has no forecast
    warnings: list[str] = field(default_factory=list)
    failed_fit: EpispecError | None = None  # in place of which an earlier fit was used
    failure: EpispecError | None = None  # for which the origin was skipped


@dataclass(frozen=True)
class Rounds:
    model: Model
    read: Callable[[Any], Data]  # what was known at an origin
    forecast_from: Forecaster
    location_of: Callable[[Series], str]
    column: str
    levels: Sequence[float]
    ahead: float
    refit: int
    seed: int

    def run(self, origins: Sequence[Moment]) -> list[Round]:
        """After Ctrl-C, those that were finished. A fit that is due and fails is tried again at the next origin."""
        rounds, fitted_at, is_due = list[Round](), None, True
        try:
            for number, origin in enumerate(origins):
                own = Round(origin, seed_at(self.seed, origin))
                is_due = is_due or number % self.refit == 0
                with progress(f"origin {moment_text(origin)}, {number + 1} of {len(origins)}") as show:
                    show(number / len(origins))
                    with held_back():  # the forecaster returns its warnings, to be summed up
                        self._play(own, is_due, fitted_at)
                if own.fitted_at is not None:
                    fitted_at, is_due = own.fitted_at, is_due and own.fitted_at != origin
                rounds.append(own)
        except KeyboardInterrupt:
            if not any(own.fans for own in rounds):
                raise
        return rounds

    def _play(self, own: Round, refit: bool, fitted_at: Moment | None) -> None:
        try:
            data = self.read(own.origin)
            assert isinstance(data, Counts)
            grids, end = grids_of(self.model, data.series), later(self.model, own.origin, self.ahead)
            steps = [grid.steps_to(end) for grid in grids]
            if max(steps) < 1:
                message = f"no row is due by {moment_text(end)}, since the rows are {grids[0].spacing:g} apart"
                raise InputError("E437", message, f"Give a longer --ahead. Its unit is the {self.model.time_unit}.")
            asked = (data, reaching(grids, steps), shared_spacing(grids), own.seed)
            try:
                forecasts, warnings = self.forecast_from(*asked, refit)
            except EpispecError as error:
                if not refit or fitted_at is None:
                    raise
                own.failed_fit, refit = error, False
                forecasts, warnings = self.forecast_from(*asked, refit)
            own.fitted_at = own.origin if refit else fitted_at
            own.warnings += warnings
            self._keep(own, data, dict(zip(map(self.location_of, data.series), grids, strict=True)), forecasts, end)
        except EpispecError as error:
            own.failure, own.failed_fit = own.failed_fit or error, None

    def _keep(
        self, own: Round, data: Counts, grids: Mapping[str, Grid], forecasts: Sequence[SeriesForecast], end: Moment
    ) -> None:
        locations = [self.location_of(one.past) for one in forecasts]
        series = dict(zip(grids, data.series, strict=True))
        fans, warnings = fans_of(
            self.model, forecasts, [*map(grids.__getitem__, locations)], locations, self.column, self.levels
        )
        fans = [fan.where(fan.steps <= fan.grid.steps_to(end)) for fan in fans]
        own.fans = [fan for fan in fans if len(fan.steps)]
        own.baselines = [self._baseline(fan, series[fan.location]) for fan in own.fans]
        own.warnings += warnings
        done = {fan.location for fan in own.fans}
        own.lacking = {location: "" for location in grids if location not in done}
        own.lacking |= {label: fault.message for label, fault in data.left_out.items()}
        if not own.fans:
            raise InputError("E437", f"no series has a forecast of {self.column}", "Choose another target.")

    def _baseline(self, fan: Fan, series: Series) -> Fan:
        steps = (series.times - fan.grid.last) / fan.grid.spacing
        quantiles = flat_quantiles(steps, values_of(series, self.column), fan.steps, self.levels)
        return replace(fan, quantiles=quantiles).where(~np.isnan(quantiles[:, 0]))
