"""What `design` returns."""

from typing import TYPE_CHECKING, Any

from epispec.errors import InputError
from epispec.inference.planning.design import PlannedEstimate, PlannedTest, Precision
from epispec.model import Model
from epispec.report.fit_text import region_title
from epispec.report.text import aligned, number_text
from epispec.results.base import Result, provenance
from epispec.results.region import Region
from epispec.support.plain_json import strict_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Design(Result):
    """What a planned schedule will tell, in a large population. `to_frame()` has a row for each quantity.

    Attributes:
        estimates: Each quantity's true value, standard error and interval, and its standard error if seen continuously.
        tests: Each hypothesis's power.
        warnings: What the schedule cannot determine.
    """

    def __init__(self, model: Model, method: str, level: float, precision: Precision) -> None:
        self.model, self.method, self.level, self._regions = model, method, level, precision.regions
        self.parameters, self.covariance = precision.parameters, precision.covariance
        self.regions = {name: Region(region) for name, region in precision.regions.items()}
        self.estimates: dict[str, PlannedEstimate] = precision.estimates
        self.tests: list[PlannedTest] = precision.tests
        self.warnings: list[str] = precision.warnings

    def to_dict(self) -> dict[str, Any]:
        found = {
            n: getattr(self, n)
            for n in ("method", "level", "parameters", "covariance", "estimates", "tests", "warnings")
        }
        regions = {name: region.to_dict() for name, region in self.regions.items()}
        return strict_json({**provenance(self.model, None), **found, "regions": regions})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.estimates).T.rename_axis("name")

    def __str__(self) -> str:
        rows = [["", "value", "se", "lower", "upper", "se if continuous"]]
        for name, own in self.estimates.items():
            rows.append(
                [name, *map(number_text, (own["value"], own["se"], own["lower"], own["upper"], own["se_continuous"]))]
            )
        lines = [f"{self.model.name}: planned precision of {self.method}", "", aligned(rows), ""]
        lines += [
            f"{test['hypothesis']}: power {test['power']:.3f}, at size {1 - self.level:.3g}." for test in self.tests
        ]
        lines += [str(region) for name, region in self.regions.items() if name == "planned"]
        return "\n".join([*lines, f"{100 * self.level:g}% intervals, in the limit of a large population."])

    def _figure(self) -> "Figure":
        from epispec.report.region_plot import plot_regions

        if not self.regions:
            raise InputError("E200", "there is no region to draw", "It needs two quantities with standard errors.")
        shown = {{"planned": "planned schedule"}.get(n, "continuous observation"): r for n, r in self._regions.items()}
        return plot_regions(f"{self.model.name}: {region_title(self._regions['planned'])}", shown, "true value")
