"""What `forecast` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.counts import Series
from epispec.dynamics.clock import dates_of_times
from epispec.model import Model
from epispec.results.base import TableResult, provenance

if TYPE_CHECKING:
    import pandas as pd

_QUANTILES = {"q025": 0.025, "q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95, "q975": 0.975}


@dataclass(frozen=True)
class Outlook:
    """The future of one series: `values[run, time, column]`."""

    past: Series
    times: np.ndarray
    names: tuple[str, ...]
    values: np.ndarray


@dataclass(frozen=True, repr=False, eq=False)
class Forecast(TableResult):
    model: Model
    method: str
    level: float
    seed: int
    scenario: dict[str, float]
    outlooks: list[Outlook]
    warnings: list[str]

    def draws(self, name: str, series: int = 0) -> np.ndarray:
        """[run, time], for what the table does not give, such as the chance of passing a threshold."""
        outlook = self.outlooks[series]
        return dict(zip(outlook.names, np.moveaxis(outlook.values, 2, 0), strict=True))[name]

    def _frame(self, number: int, outlook: Outlook) -> "pd.DataFrame":
        import pandas as pd

        levels = {"lower": (1 - self.level) / 2, "upper": (1 + self.level) / 2, **_QUANTILES}
        found = {"mean": outlook.values.mean(axis=0), "sd": outlook.values.std(axis=0, ddof=1)}
        found |= zip(levels, np.quantile(outlook.values, list(levels.values()), axis=0), strict=True)
        table: dict[str, Any] = {"run": outlook.past.label or number} if len(self.outlooks) > 1 else {}
        table["time"] = outlook.times
        if (dates := dates_of_times(self.model, outlook.times, outlook.past.origin)) is not None:
            table["date"] = dates
        for column, name in enumerate(outlook.names):
            table |= {f"{name}_{kind}": own[:, column].round(9) for kind, own in found.items()}
        return pd.DataFrame(table)

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.concat([self._frame(*own) for own in enumerate(self.outlooks)], ignore_index=True)

    def _title(self) -> str:
        changes = ", ".join(f"{name} = {float(value):g}" for name, value in self.scenario.items())
        return f"{self.model.name}: forecast" + f" with {changes}" * bool(changes) + f", seed {self.seed}"

    def _header(self) -> dict[str, Any]:
        found = {"method": self.method, "level": self.level, "runs": len(self.outlooks[0].values)}
        scenario = {name: float(value) for name, value in self.scenario.items()}
        return {**provenance(self.model, self.seed), **found, "scenario": scenario, "warnings": self.warnings}

    def _figure(self) -> Any:
        from epispec.report.band_plot import Band, Panel, plot_panels

        outlook, panels = self.outlooks[0], []
        past = dict(zip(outlook.past.columns, outlook.past.values.T, strict=True))
        levels = sorted({self.level, *(level for level in (0.8, 0.5) if level < self.level)}, reverse=True)
        for name in sorted(outlook.names, key=lambda name: name not in past):
            own = self.draws(name)
            ends = {f"{100 * p:g}% band": tuple(np.quantile(own, [(1 - p) / 2, (1 + p) / 2], axis=0)) for p in levels}
            band = Band(outlook.times, np.median(own, axis=0), "median", ends)
            panels.append(Panel(name, outlook.past.times, past[name], band) if name in past else Panel(name, band=band))
        title = self._title() + " (the first series)" * (len(self.outlooks) > 1)
        return plot_panels(
            title, panels, self.model.time_unit, lambda t: dates_of_times(self.model, t, outlook.past.origin)
        )
