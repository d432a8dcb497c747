"""Whether the model fits a panel: all the residuals together, and the series that stand out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from epispec.data.remarks import named
from epispec.errors import listed
from epispec.estimators.panels.panel import MANY, Member, Panel
from epispec.inference.diagnostics import residuals
from epispec.inference.diagnostics.dispersion import Diagnostics, judged
from epispec.inference.diagnostics.extremes import extreme_states
from epispec.inference.diagnostics.residuals import Residuals
from epispec.inference.fitting import lingering
from epispec.inference.uncertainty.analysis import Analysis
from epispec.optimise.shared.climb import Summit
from epispec.optimise.shared.stack import inverses

_FALSE_ALARMS = 0.01  # the share of sound panels in which a series is named
_FAR_WORSE = 2.0  # than the middle series
_PULL, _PULL_OVER_USUAL = 4.0, 5.0  # in standard errors
_FEWEST_TO_COMPARE = 4


@dataclass(frozen=True)
class Checked:
    diagnostics: Diagnostics
    warnings: list[str]


def checked(member: Member, given: tuple[np.ndarray, float]) -> Checked:
    """At these values, of which the series paid for so many."""
    theta, spent = member.pinned(given[0]), given[1]
    problem = member.problem.with_values_of(member.problem.model.at(theta), np.zeros(len(theta), dtype=bool))
    analysis = Analysis(problem, member.estimator, member.estimator.checked_estimate(problem))
    found, estimate = residuals.of_counts(analysis), analysis.estimate
    warnings = [*estimate.warnings, *estimate.doubts, *lingering(analysis), *extreme_states(analysis)]
    if np.count_nonzero(np.isfinite(member.problem.states[0].series.values).any(axis=1)) == 1:
        warnings.append("it has a single row, so what is said of it rests on the other series and on the spec's start.")
    return Checked(judged(found, spent, None), warnings)


def joined(panel: Panel, parts: Sequence[Residuals | None]) -> Residuals | None:
    """With the runs and entries of the pooled problem."""
    firsts = np.cumsum([0, *(len(member.schedule.row) for member in panel.members.values())])
    moved = [
        replace(own, run=own.run + run, entry=None if own.entry is None else own.entry + firsts[run])
        for run, own in enumerate(parts)
        if own is not None
    ]
    columns = {field.name: [getattr(own, field.name) for own in moved] for field in fields(Residuals)}
    if not moved:
        return None
    whole: dict[str, Any] = {name: None if own[0] is None else np.concatenate(own) for name, own in columns.items()}
    return Residuals(**whole)


def misfits(by: str, labels: Sequence[str], diagnostics: Sequence[Diagnostics]) -> list[str]:
    """Series that the model fits far worse than it does the others."""
    dispersions = np.array([own.dispersion for own in diagnostics])
    if np.isfinite(dispersions).sum() < 2:
        return []
    usual = max(1.0, float(np.nanquantile(dispersions, 0.5, method="lower")))
    found = [
        label
        for label, own in zip(labels, diagnostics, strict=True)
        if (own.dispersion > _FAR_WORSE * usual and own.p_value < _FALSE_ALARMS / len(labels)) or _is_mostly_aside(own)
    ]
    return [
        f"the model fits {named(by, found, 60)} far worse than the others, so go by no result or forecast there. "
        "Check the data and the constants."
    ] * bool(found)


def _is_mostly_aside(diagnostics: Diagnostics) -> bool:
    is_set_aside = diagnostics.residuals.is_set_aside if diagnostics.residuals else None
    return is_set_aside is not None and is_set_aside.sum() > 0.2 * len(is_set_aside) + 2


def rough_effects(panel: Panel) -> list[str]:
    """The filter linearises around one value of a random effect. Beside a walk, that error is lost in the rest."""
    metadata, names = panel.model.metadata, panel.pooled.columns
    is_counted = any(own.distribution.is_discrete for name, own in metadata.observations.items() if name in names)
    if len(panel.members) < MANY or not metadata.draws_at or metadata.has_wandering_latent or not is_counted:
        return []
    return [
        f"the filter only approximates the random effect {listed(metadata.random_latent, 3)}. Its small bias does not "
        "shrink with more series, so even adjusted intervals may be too narrow. Compare a fit with 'per_series'."
    ]


def pulls(by: str, labels: Sequence[str], summit: Summit) -> list[str]:
    """Series without which the shared estimates would be quite others, by one step of Newton's method."""
    rest = summit.reduced
    information = rest.information.sum(axis=0)
    if len(labels) < _FEWEST_TO_COMPARE or not len(information):
        return []
    is_moving = np.tile(information.diagonal() > 1e-2, (len(labels), 1))
    shifts = np.einsum("sij,sj->si", inverses(information - rest.information, is_moving), rest.gradients)
    sizes = np.sqrt(np.abs(np.einsum("si,ij,sj->s", shifts, information, shifts)))
    return [
        f"{named(by, [labels[at]])} moves the shared estimates by about {sizes[at]:.0f} standard errors, far more "
        "than the others do. Check its data and its constants, or remove its rows."
        for at in np.flatnonzero(sizes > max(_PULL, _PULL_OVER_USUAL * np.median(sizes))).tolist()
    ]
