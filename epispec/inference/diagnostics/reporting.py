"""What the residuals say of an observation's `outliers` and `delay`."""

import numpy as np

from epispec.estimators.problem import Problem
from epispec.inference.diagnostics.patterns import prediction_text, row_text
from epispec.inference.diagnostics.residuals import Residuals

_MOST_NAMED = 3
_MANY = 0.1  # of a column's rows


def set_aside(residuals: Residuals, problem: Problem) -> list[str]:
    """The rows that the fit took as outliers. A true turn of the epidemic looks like one at first."""
    if residuals.is_set_aside is None or not len(rows := np.flatnonzero(residuals.is_set_aside)):
        return []
    is_last = np.zeros(len(residuals.time), dtype=bool)
    warnings = []
    for name in dict.fromkeys(residuals.name[rows].tolist()):
        own = np.flatnonzero(residuals.name == name)
        is_last[own] = np.diff(residuals.run[own], append=-1) != 0
        if (count := residuals.is_set_aside[own].sum()) > _MANY * len(own) + 2:
            warnings.append(
                f"{count} of the {len(own)} rows of {name} are taken as outliers, so the model may not follow the "
                "data. Look at the plot, and check whether the reporting changes in time."
            )
    named = sorted(
        {*rows[np.argsort(-np.abs(residuals.residual[rows]))[:_MOST_NAMED]], *rows[is_last[rows]][:_MOST_NAMED]}
    )
    for at in named:
        effect = (
            "It is the last, so if it is right, the latest values and any forecast miss a change."
            if is_last[at]
            else "So it hardly moves the fit."
        )
        warnings.append(
            f"{row_text(residuals, problem, at)} is taken as an outlier: {prediction_text(residuals, at)}. {effect}"
        )
    more = len(rows) - len(named)
    return warnings + [f"{more} more {'row is' if more == 1 else 'rows are'} taken so. See the residuals."] * (more > 0)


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
