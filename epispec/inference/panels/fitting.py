"""The way in to a panel's fit."""

from dataclasses import replace
from typing import Any

from epispec.errors import log
from epispec.estimators.base import Estimator
from epispec.estimators.panels.panel import Member, Panel
from epispec.inference.fit_record import FitRecord, PanelRecord
from epispec.inference.panels.asking import PanelRequest
from epispec.inference.panels.findings import PanelFindings
from epispec.inference.panels.joint import fit_jointly
from epispec.inference.panels.separate import fit_separately
from epispec.support.cluster import Cluster, connected
from epispec.support.crew import Crew


def crew_of(panel: Panel, estimator: Estimator, cluster: Cluster | None = None) -> Crew[Member]:
    members = [Member(problem, estimator) for problem in panel.members.values()]
    return Crew(members, panel.common.monte_carlo.workers, cluster)


def fit_panel(
    panel: Panel, asked: PanelRequest, start: FitRecord | PanelRecord | None = None, scheduler: Any = None
) -> PanelFindings:
    """Logs the warnings as well. If the findings are `interrupted`, the caller must raise."""
    for note in panel.data.notes:
        log.warning(note)
    panel = panel.without_zeros()
    starts = start and {label: own.theta_in(panel.model) for label in panel.members if (own := start.of_series(label))}
    with connected(scheduler) as cluster:
        crew = crew_of(panel, asked.request.estimator, cluster)
        findings = (fit_jointly if (panel.shared & panel.pooled.used).any() else fit_separately)(panel, asked, crew, starts)
        crew.cluster = None  # a region may be asked for later
    record = findings.record
    for warning in record.shared.warnings:
        log.warning(warning)
    shared = replace(record.shared, warnings=[*panel.data.notes, *record.shared.warnings])
    return replace(findings, record=replace(record, shared=shared))
