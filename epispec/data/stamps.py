"""A time or a date for each row of a table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epispec.dynamics.clock import as_date, model_time, time_of_dates
from epispec.model import Model


@dataclass(frozen=True)
class Stamps:
    values: np.ndarray
    columns: tuple[int, ...]  # that they came from
    calendar_is_sure: bool = True
    period: str | None = None  # "week" or "month", where each is the last day of one

    @property
    def dated(self) -> bool:
        return self.values.dtype.kind == "M"

    def rows(self, kept: np.ndarray) -> "Stamps":
        return replace(self, values=self.values[kept])

    def on_clock(self, model: Model, origin: Any) -> np.ndarray:
        return time_of_dates(model, self.values, origin) if self.dated else self.values

    def within(self, model: Model, name: str, limit: Any, origin: Any) -> np.ndarray:
        """The rows that --since or --until keeps. A limit that is a number says nothing until there is an origin."""
        date: Any = as_date(limit, name)
        if limit is None or (self.dated and origin is None and date is None):
            return np.ones(len(self.values), dtype=bool)
        if self.dated and date is not None:
            is_whole_day = date == date.astype("datetime64[D]")
            own, edge = self.values.astype("datetime64[D]") if is_whole_day else self.values, date
        else:
            own, edge = self.on_clock(model, origin), model_time(model, name, limit, origin)
        return own >= edge if name == "since" else own <= edge


def date_text(date: Any) -> str:
    return str(date).removesuffix("T00:00:00")
