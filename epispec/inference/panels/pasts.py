"""Each series' past, given a panel's fit: its states and R(t)."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from epispec.errors import ComputationError
from epispec.estimators.panels.panel import Member
from epispec.estimators.problem import Problem
from epispec.inference.forecasting.fitted import FittedModel
from epispec.inference.panels.findings import PanelFindings
from epispec.inference.panels.fitting import crew_of
from epispec.inference.panels.forecasts import fitted_series
from epispec.support.notes import held_back

Outcome = TypeVar("Outcome")
Task = Callable[[Problem, FittedModel | None], Outcome]


def for_each_past(
    fit: PanelFindings, task: Task[Outcome], stage: str, labels: list[str] | None = None
) -> dict[str, Outcome]:
    """The task gets a series' problem at the estimate, and its fit if that says how uncertain the estimate is."""
    chosen = {at: label for at, label in enumerate(fit.panel.members) if labels is None or label in labels}
    outcomes = crew_of(fit.panel, fit.request.estimator).each(partial(_on_past, fit, task), chosen, stage)
    return dict(zip(chosen.values(), outcomes, strict=True))


def _on_past(findings: PanelFindings, task: Task[Outcome], member: Member, label: str) -> Outcome:
    problem, record, fit = member.problem, findings.record.series[label], None
    with held_back():
        with suppress(ComputationError):  # it did not converge, or lies on a ridge
            fit = fitted_series(problem, findings.record, record)
        return task(replace(problem, model=problem.model.overridden(record.fixed | record.optimum)), fit)
