"""What can be asked of a panel's fit, and of which series each test is."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from epispec.data.remarks import left_out_notes
from epispec.errors import InputError, listed
from epispec.estimators.base import Estimator
from epispec.estimators.choice import choose, named_estimator
from epispec.estimators.methods import ESTIMATORS
from epispec.estimators.panels.own_values import own_name
from epispec.estimators.panels.panel import Panel
from epispec.estimators.problem import Problem
from epispec.inference.quantities import Quantities
from epispec.inference.request import Request
from epispec.inference.uncertainty.analysis import Analysis
from epispec.inference.uncertainty.hypotheses import Hypothesis, parts_of, read_hypotheses
from epispec.support.notes import held_back

_JOINT_INTERVALS = ("adjusted", "profile", "wald")


def panel_estimator(panel: Panel, method: str | None, needs_likelihood: bool = False) -> Estimator:
    """Judged by a series that it suits, if there is one: the others are left out later."""
    with held_back():
        members, named = panel.members.values(), named_estimator(method)
        suited = next((own for own in members if named and not named.objection(own)), None)
    return choose(suited or panel.pooled, method, needs_likelihood)


def as_one_problem(task: Problem | Panel, method: str | None, intervals: str | None = None) -> Problem | Panel:
    """Series that one model serves can also have the methods and the intervals that a panel's fit lacks."""
    named = named_estimator(method)
    is_beyond = (named and not named.has_likelihood) or intervals not in (None, *_JOINT_INTERVALS)
    if not (isinstance(task, Panel) and is_beyond and task.is_uniform):
        return task
    data = task.pooled.data
    return replace(task.common, data=replace(data, notes=(*data.notes, *left_out_notes(task.by, task.left_out))))


def require_joint(panel: Panel, estimator: Estimator, intervals: str | None = None) -> None:
    if panel.is_separate:
        return
    if not estimator.has_likelihood:
        suitable = [name for name, own in ESTIMATORS.items() if own.has_likelihood and not own.objection(panel.pooled)]
        message = f"{estimator.name} cannot fit series together that have their own constants, dates or parameters"
        raise InputError("E220", message, f"Add --separately, or use one of {listed(suitable)}.")
    if intervals not in (None, *_JOINT_INTERVALS):
        offered = [kind for kind in _JOINT_INTERVALS if kind in estimator.intervals]
        message = f"a joint fit of such series has no {intervals} intervals"
        raise InputError("E220", message, f"Add --separately, or use one of {listed(offered)}.")


@dataclass(frozen=True)
class PanelRequest:
    """A test of a quantity that each series has to itself is made for each, unless it names one."""

    request: Request
    tests: list[tuple[str, str, str | None]]  # the quantity, the rest of the text, and any label
    checks_series: bool = True

    @classmethod
    def read(
        cls, panel: Panel, estimator: Estimator, test: str | Iterable[str] | None = None, **more: Any
    ) -> "PanelRequest":
        require_joint(panel, estimator, more.get("kind"))
        texts, tests = [test] if isinstance(test, str) else list(test or ()), list[tuple[str, str, str | None]]()
        names = Quantities(panel.pooled).names if texts else []
        labelled = {
            own_name(name, label).replace(", ", ","): (name, label) for name in names for label in panel.members
        }
        for name, sign, null in map(parts_of, texts):
            quantity, label = labelled.get(name.replace(", ", ","), (name, None))
            tests.append((quantity, f"{sign} {null}", label))
        request = Request.read(panel.pooled, estimator, test=[f"{name} {rest}" for name, rest, _ in tests], **more)
        if request.statistic == "null" and not panel.is_separate:
            raise InputError("E220", "a joint fit of such series has no statistic 'null'", "Use lr or wald.")
        if request.wants_region and not panel.shared.any():
            raise InputError("E220", "a region is of shared parameters, and there are none", "Fit one series alone.")
        return cls(request, tests)

    @property
    def texts(self) -> list[str]:
        return [f"{name if label is None else own_name(name, label)} {rest}" for name, rest, label in self.tests]

    def hypotheses(self, quantities: Quantities, among: Collection[str], label: str | None = None) -> list[Hypothesis]:
        """Those of one series, or without a label those of the shared quantities."""
        texts = [
            f"{name} {rest}"
            for name, rest, own in self.tests
            if name.replace(", ", ",") in among and (own in (None, label) or label is None)
        ]
        return read_hypotheses(dict.fromkeys(texts), quantities)

    def of(self, analysis: Analysis, label: str | None = None) -> Request:
        wanted = [
            name for name, is_wanted in zip(analysis.quantities.names, analysis.is_wanted, strict=True) if is_wanted
        ]
        return replace(self.request, hypotheses=self.hypotheses(analysis.quantities, wanted, label))
