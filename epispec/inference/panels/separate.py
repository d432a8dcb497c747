"""A fit for each series of a panel. One that fails is named, and the others go on."""

from dataclasses import replace
from functools import partial

import numpy as np

from epispec.data.remarks import left_out_notes, merged
from epispec.errors import ComputationError, EpispecError, Fault
from epispec.estimators.choice import choose
from epispec.estimators.panels.panel import Member, Panel, of_series
from epispec.estimators.panels.search import Starts
from epispec.estimators.reporting import with_reporting
from epispec.inference.diagnostics.dispersion import judged
from epispec.inference.fit_record import PanelRecord, record_of
from epispec.inference.fitting import fit_problem
from epispec.inference.panels.asking import PanelRequest
from epispec.inference.panels.checks import joined
from epispec.inference.panels.findings import PanelFindings, SeriesFindings, rows_of
from epispec.inference.quantities import Quantities
from epispec.support.crew import Crew
from epispec.support.notes import held_back
from epispec.support.options import seed_for

_NOT_CONVERGED = Fault(
    "E313", "its fit did not converge", "Fit it alone to see more. Try other starting values, or fewer free parameters."
)
_UNFINISHED = Fault("E313", "the work was interrupted before it was fitted", "Run the command again.")


def fit_separately(panel: Panel, asked: PanelRequest, crew: Crew[Member], starts: Starts | None) -> PanelFindings:
    outcomes: list[SeriesFindings | Fault] = []
    arguments = {number: (label, (starts or {}).get(label)) for number, label in enumerate(panel.members)}
    try:
        crew.each_apart(partial(_fitted, asked), arguments, "fitting each series", outcomes)
    except KeyboardInterrupt:
        if all(isinstance(own, Fault) for own in outcomes):
            raise
    found = dict(zip(panel.members, [*outcomes, *[_UNFINISHED] * (len(arguments) - len(outcomes))], strict=True))
    series = {label: own for label, own in found.items() if isinstance(own, SeriesFindings)}
    faults = {label: own for label, own in found.items() if isinstance(own, Fault)}
    if not series and (first := of_series(*next(iter(faults.items())))).code.startswith("E3"):
        raise ComputationError(first.code, f"no series could be fitted: {first.message}", first.hint, first.place)
    panel, records = panel.without(faults), {label: own.record for label, own in series.items()}
    said = {label: own.warnings for label, own in records.items()}
    logliks, aics = zip(*((own.record.loglik, own.diagnostics.aic) for own in series.values()), strict=True)
    shared = replace(
        next(iter(records.values())).without_parameters(),
        loglik=None if None in logliks else sum(logliks),
        fixed=panel.common.fixed,
        warnings=[*left_out_notes(panel.by, panel.left_out), *merged(panel.by, said)],
    )
    residuals = joined(panel, [own.diagnostics.residuals for own in series.values()])
    return PanelFindings(
        panel=panel,
        request=asked.request,
        series=series,
        record=PanelRecord.of(panel, shared, records),
        diagnostics=judged(
            residuals, sum(len(own.parameters) for own in records.values()), None if None in aics else sum(aics)
        ),
        interrupted=len(outcomes) < len(arguments),
    )


def _fitted(asked: PanelRequest, member: Member, given: tuple[str, np.ndarray | None]) -> SeriesFindings | Fault:
    (label, start), problem = given, member.problem
    monte_carlo = replace(problem.monte_carlo, seed=seed_for(problem.monte_carlo.seed, label))
    try:
        with held_back():
            problem = with_reporting(replace(problem, monte_carlo=monte_carlo, starts=()))
            problem = problem if start is None else replace(problem, starts=(member.pinned(start), *problem.starts))
            if (count := int(problem.schedule.read.sum())) < problem.freedom:
                message = f"it has {count} value{'s' * (count != 1)} for {problem.freedom} parameters"
                return Fault("E402", message, "Give it more rows, or fit the series together.")
            choose(problem, member.estimator.name)
            quantities = Quantities(problem)
            findings = fit_problem(
                problem, replace(asked.request, hypotheses=asked.hypotheses(quantities, quantities.names, label))
            )
    except EpispecError as error:
        return error.faults[0]
    if findings.interrupted:
        raise KeyboardInterrupt
    if not findings.analysis.estimate.converged:
        return _NOT_CONVERGED
    return SeriesFindings(
        record_of(findings), rows_of(findings.analysis, findings.ends), findings.tests, findings.diagnostics
    )
