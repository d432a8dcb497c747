"""What the residuals say of an observation's `outliers`, `weekday` and `delay`."""

import numpy as np

from epispec.errors import listed
from epispec.estimators.problem import Problem
from epispec.inference.diagnostics.patterns import prediction_text, row_text
from epispec.inference.diagnostics.residuals import Residuals
from epispec.support.units import WEEKDAYS

_MOST_NAMED = 3
_DOUBTED = 0.2  # a last row's chance of being an outlier
_MANY = 0.1  # of a column's rows


def set_aside(residuals: Residuals, problem: Problem) -> list[str]:
    """The rows that the fit took as outliers. A true turn of the epidemic looks like one at first."""
    if (chance := residuals.outlier_chance) is None or (is_set_aside := residuals.is_set_aside) is None:
        return []
    is_last, warnings = np.zeros(len(chance), dtype=bool), []
    for name in dict.fromkeys(residuals.name.tolist()):
        own = np.flatnonzero(residuals.name == name)
        is_last[own] = np.diff(residuals.run[own], append=-1) != 0
        if (count := is_set_aside[own].sum()) > _MANY * len(own) + 2:
            warnings.append(
                f"{count} of the {len(own)} rows of {name} are taken as outliers, so the model may not follow the "
                "data. Look at the plot, and check whether the reporting changes in time."
            )
    rows, doubted = np.flatnonzero(is_set_aside), np.flatnonzero(is_last & (chance > _DOUBTED))
    named = sorted({*rows[np.argsort(-np.abs(residuals.residual[rows]))[:_MOST_NAMED]], *doubted[:_MOST_NAMED]})
    for at in named:
        effect = (
            "It is the last, so if it is right, the latest values and any forecast miss a change."
            if is_last[at]
            else "So it hardly moves the fit."
        )
        warnings.append(
            f"{row_text(residuals, problem, at)} is {'' if is_set_aside[at] else 'partly '}taken as an outlier: "
            f"{prediction_text(residuals, at)}. {effect}"
        )
    more = len(rows) - is_set_aside[named].sum()
    return warnings + [f"{more} more {'row is' if more == 1 else 'rows are'} taken so. See the residuals."] * int(
        more > 0
    )


def absent_weekdays(residuals: Residuals, problem: Problem) -> list[str]:
    """Their cases may be lost, or be in a later row. The model takes them as lost."""
    model, warnings = problem.model, []
    for name, observation in model.metadata.observations.items():
        if observation.weekday is None or observation.weekday.factors.at in problem.idle:
            continue
        runs, times = (own[residuals.name == name] for own in (residuals.run, residuals.time))
        parts = zip(np.unique(runs), np.split(times, np.flatnonzero(np.diff(runs)) + 1), strict=False)
        days = [problem.weekdays(problem.states[run].series, own) for run, own in parts]
        rows = np.bincount(np.concatenate([np.empty(0, int), *days]), minlength=7)
        is_absent = (rows == 0) & (model.theta[observation.weekday.factors.at :][:7] > 0)
        if rows.max() > 1 and is_absent.any():
            warnings.append(
                f"{name} never has a value on {listed(np.array(WEEKDAYS)[is_absent])}, so a forecast takes such days "
                "as ordinary. If their cases are in a later row, it counts them twice: write 0 on those days."
            )
    return warnings


def empty_delays(residuals: Residuals, problem: Problem) -> list[str]:
    """Cases in the first rows, which no event after the start can have reached yet."""
    model, warnings = problem.model, []
    for name, observation in model.metadata.observations.items():
        if observation.delay is None or observation.delay.has_past:
            continue
        mean = model.ranged_values(model.values())[observation.delay.at]
        first = np.flatnonzero(residuals.name == name)[:1]
        for at in first[residuals.time[first] - model.start < 1.5 * mean]:
            if residuals.residual[at] > 2.5 and residuals.observed[at] > 2 * residuals.expected[at] + 5:
                warnings.append(
                    f"{row_text(residuals, problem, at)} comes too soon for its delay, since nothing is on its way "
                    f"at the start. The first values are biased. Set time.start {3 * mean:.3g} {model.time_unit}s "
                    "before that row, or give the delay 'past_growth'."
                )
    return warnings
