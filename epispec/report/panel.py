"""What one panel over time holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from epispec.report.figures import BLUE

Span = tuple[float, float]


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def in_span(times: np.ndarray, span: Span) -> np.ndarray:
    return (times >= span[0]) & (times <= span[1])


@dataclass(frozen=True)
class Curve:
    times: np.ndarray
    line: np.ndarray
    label: str
    ends: Mapping[str, tuple[np.ndarray, np.ndarray]]  # by label, the widest first
    colour: str = BLUE

    @property
    def widest(self) -> tuple[np.ndarray, np.ndarray]:
        return next(iter(self.ends.values()))


@dataclass(frozen=True)
class Points:
    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    values: np.ndarray = field(default_factory=lambda: np.empty(0))

    def where(self, kept: np.ndarray) -> "Points":
        return Points(self.times[kept], self.values[kept])

    def within(self, span: Span) -> "Points":
        return self.where(in_span(self.times, span))


@dataclass(frozen=True)
class Panel:
    title: str
    data: Points = field(default_factory=Points)
    fitted: Curve | None = None
    outliers: Points = field(default_factory=Points)
    forecast: Curve | None = None
    later: Points = field(default_factory=Points)  # data that the forecast was not given
    is_exact: bool = False  # the data have no error
    is_amount: bool = True  # so that a log scale suits it
    reference: float | None = None  # a height to mark
    cutoff: float | None = None  # of residuals, to each side of zero
