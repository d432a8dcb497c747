"""What the residuals of counts show beyond their spread: streaks, and outliers."""

from statistics import NormalDist

import numpy as np

from epispec.data.remarks import named
from epispec.dynamics.clock import time_text
from epispec.errors import listed
from epispec.estimators.problem import Problem
from epispec.inference.diagnostics.residuals import Residuals

_WINDOW = 4  # rows
_STREAK_SCORE = 2.6  # one sound fit in two hundred passes it
_STRONG = 0.25  # a correlation; long records make any small one significant
_FALSE_OUTLIERS = 0.003  # the share of sound tables in which one is named
_GAUSSIAN_OUTLIER = 6.0  # a count's standardised residual is skewed, so its tail is not a normal's
_MOST_NAMED = 3


def streaks(residuals: Residuals) -> list[str]:
    """Under the model, a residual is unrelated to the mean of those before it. The score is self-normalised."""
    scores, streaky = np.clip(residuals.residual, -4, 4), []
    is_kept = True if residuals.is_set_aside is None else ~residuals.is_set_aside
    for name in dict.fromkeys(residuals.name.tolist()):
        own = (residuals.name == name) & is_kept
        now, run = scores[own], residuals.run[own]
        before = np.zeros(len(now))
        for lag in range(1, min(_WINDOW + 1, len(now))):
            before[lag:] += now[:-lag] * (run[lag:] == run[:-lag])
        products = now * before
        total = products.sum()
        if total > max(
            _STREAK_SCORE * (products @ products) ** 0.5, _STRONG * ((now @ now) * (before @ before)) ** 0.5
        ):
            streaky.append(name)
    if not streaky:
        return []
    return [
        f"the residuals of {listed(streaky, 4)} run in streaks, so the model does not follow the data's shape, and the "
        "estimates may be far off. Look at the plot, and check whether a rate or the reporting changes in time."
    ]


def outliers(residuals: Residuals, problem: Problem) -> list[str]:
    """Rows that are far out, even beside the spread of the others."""
    sizes = np.sqrt(residuals.squares)
    if residuals.entry is None or residuals.is_normal_score is None or not len(sizes):
        return []
    limit = NormalDist().inv_cdf(1 - _FALSE_OUTLIERS / 2 / len(sizes))
    limits = np.where(residuals.is_normal_score, limit, max(limit, _GAUSSIAN_OUTLIER))
    if not np.any(sizes > limits):
        return []
    telling = sizes[residuals.means > 0.5]  # a zero that was bound to be one says nothing of the spread
    # Extra scatter may show in the large counts alone, so the upper quartile counts too.
    spread = max(1.0, *np.quantile(telling, [0.5, 0.75]) / [0.6745, 1.1503]) if len(telling) else 1.0
    far = [at for at in np.argsort(-sizes)[: _MOST_NAMED + 1].tolist() if sizes[at] > limits[at] * spread]
    warnings = [
        f"{row_text(residuals, problem, at)} is an outlier: {prediction_text(residuals, at)}. "
        f"Check it, and leave it blank if it is an error or a backlog.{_other_remedy(problem, residuals.name[at])}"
        for at in sorted(far[:_MOST_NAMED])
    ]
    return warnings + ["further rows are outliers too. See the residuals."] * (len(far) > _MOST_NAMED)


def _other_remedy(problem: Problem, name: str) -> str:
    observation = problem.model.metadata.observations.get(name)
    may_have_some = observation is not None and observation.distribution.is_random and not observation.has_outliers
    return " Or give the observation 'outliers: 0.01'." * may_have_some


def prediction_text(residuals: Residuals, at: int) -> str:
    return f"the rows before it lead to about {float(f'{residuals.expected[at]:.3g}'):.10g}"


def row_text(residuals: Residuals, problem: Problem, at: int) -> str:
    """Its place, value and time."""
    assert residuals.entry is not None
    place, series = problem.schedule.place(residuals.entry[at]), problem.states[residuals.run[at]].series
    when = time_text(problem.model, residuals.time[at], series.origin or problem.model.start_date)
    if by := getattr(problem.data, "by", None):
        when += f" in {named(by, [series.label])}"
    return f"{f'{place}: ' if place else ''}{residuals.name[at]} = {residuals.observed[at]:.10g} at {when}"
