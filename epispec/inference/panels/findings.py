"""What a panel's fit found."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from epispec.errors import Fault
from epispec.estimators.panels.own_values import own_name
from epispec.estimators.panels.panel import Panel
from epispec.inference.diagnostics.dispersion import Diagnostics
from epispec.inference.fit_record import FitRecord, PanelRecord
from epispec.inference.request import Request
from epispec.inference.uncertainty.analysis import Analysis
from epispec.inference.uncertainty.hypotheses import HypothesisTest
from epispec.inference.uncertainty.regions import JointRegion

Rows = dict[str, np.ndarray]  # by quantity: the estimate, its se, and the two ends


def rows_of(analysis: Analysis, ends: np.ndarray) -> Rows:
    numbers = np.column_stack([analysis.values, analysis.se, ends])
    return {name: numbers[at] for at, name in enumerate(analysis.quantities.names) if analysis.is_wanted[at]}


@dataclass(frozen=True)
class SeriesFindings:
    """Plain values, so that they can come from another process. The names are the spec's, without the label."""

    record: FitRecord
    rows: Rows = field(default_factory=dict)  # of the quantities that are its own
    tests: list[HypothesisTest] = field(default_factory=list)
    diagnostics: Diagnostics = field(default_factory=lambda: Diagnostics(None, None))


@dataclass(frozen=True, kw_only=True, eq=False)
class PanelFindings:
    panel: Panel  # of the series that were fitted
    request: Request
    series: Mapping[str, SeriesFindings]
    record: PanelRecord
    diagnostics: Diagnostics  # of all the residuals
    shared: Analysis | None = None
    shared_rows: Rows = field(default_factory=dict)
    shared_tests: list[HypothesisTest] = field(default_factory=list)
    region: JointRegion | None = None
    interrupted: bool = False

    @property
    def left_out(self) -> dict[str, Fault]:
        return {**self.panel.data.left_out, **self.panel.left_out}

    @property
    def own_names(self) -> list[str]:
        return list(dict.fromkeys(name for own in self.series.values() for name in own.rows))

    @property
    def rows(self) -> Rows:
        return self.shared_rows | {
            own_name(name, label): own.rows[name]
            for name in self.own_names
            for label, own in self.series.items()
            if name in own.rows
        }

    @property
    def tests(self) -> list[HypothesisTest]:
        found = list(self.shared_tests)
        for label, own in self.series.items():
            for test in own.tests:
                name, sign, value = test.hypothesis.rsplit(" ", 2)
                found.append(replace(test, hypothesis=f"{own_name(name, label)} {sign} {value}"))
        return found
