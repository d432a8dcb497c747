"""A joint confidence region."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.inference.uncertainty.regions import JointRegion
from epispec.report.fit_text import region_line
from epispec.results.base import Result
from epispec.support.plain_json import strict_json

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Region(Result):
    """A joint confidence region, from `Fit.region`. `to_frame()` has a row for each point of its boundary.

    Attributes:
        names: The quantities.
        kind: "normal", "f", "lr" or "adjusted".
        level: The confidence level.
        area: Or the volume, for more than two quantities. It is NaN for such a likelihood-ratio region.
        boundary: Points around a region of two quantities, as [point, quantity]; NaN where it is unbounded.
    """

    def __init__(self, region: JointRegion) -> None:
        self._region = region
        self.names: list[str] = region.names
        self.kind: str = region.kind
        self.level: float = region.level
        self.centre, self.covariance, self.cutoff = region.centre, region.covariance, region.cutoff

    @property
    def area(self) -> float:
        return self._region.area

    @property
    def boundary(self) -> np.ndarray | None:
        return self._region.boundary

    def contains(self, point: Mapping[str, float] | Sequence[float]) -> bool:
        """Whether the region holds a point.

        Args:
            point: A value for each of `names`: by name, or in their order.

        Returns:
            True if the data do not reject the point at this level.

        Example:
            >>> epispec.fit("eyam", "eyam.csv").region(["beta", "gamma"]).contains({"beta": 5, "gamma": 3})
            True
        """
        return self._region.contains(point)

    def to_dict(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in ("names", "kind", "level", "centre", "covariance", "cutoff")}
        point = self._region.point
        asked = {"point": dict(point), "contains": self.contains(point)} if point else {}
        return strict_json({**found, "area": self.area, **asked, "boundary": self.boundary})

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.boundary, columns=self.names)

    def __str__(self) -> str:
        return region_line(self._region)

    def _figure(self) -> "Figure":
        from epispec.report.region_plot import plot_region

        return plot_region(self._region)
