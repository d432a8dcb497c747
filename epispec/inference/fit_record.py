"""What later work needs of a fit, as plain values. A fit in memory and a saved one both give this."""

from dataclasses import dataclass

import numpy as np

from epispec.estimators.base import Estimator
from epispec.inference.fitting import Findings


@dataclass(frozen=True, kw_only=True, eq=False)
class FitRecord:
    model_name: str
    model_hash: str
    estimator: Estimator
    converged: bool
    loglik: float | None
    parameters: list[str]  # the free ones
    optimum: dict[str, float]  # of those, within their bounds
    covariance: np.ndarray
    held: list[str]  # free, but at a bound or of no effect on the data
    other_peaks: list[dict[str, float]]  # nearly as high; each is like `optimum`
    fixed: dict[str, float]
    overrides: dict[str, float]  # the other values that were set
    warnings: list[str]


def record_of(findings: Findings) -> FitRecord:
    analysis, names = findings.analysis, findings.parameters
    problem, estimate, model = analysis.problem, analysis.estimate, analysis.problem.model
    fixed = problem.fixed

    def by_name(theta: np.ndarray) -> dict[str, float]:
        return dict(zip(names, np.clip(theta, *model.bounds.T)[problem.free].tolist(), strict=True))

    return FitRecord(
        model_name=model.name,
        model_hash=model.hash,
        estimator=analysis.estimator,
        converged=bool(estimate.converged),
        loglik=estimate.loglik,
        parameters=names,
        optimum=by_name(estimate.theta),
        other_peaks=[by_name(peak.objective.transform.theta(peak.z)) for peak in estimate.rivals],
        covariance=analysis.covariance[: len(names), : len(names)],
        held=[model.parameters[at] for at in sorted({*estimate.unknown, *estimate.at_bound})],
        fixed=fixed,
        overrides={name: value for name, value in model.overrides.items() if name not in fixed},
        warnings=findings.warnings,
    )
