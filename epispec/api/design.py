"""The function `design`."""

from collections.abc import Iterable, Mapping

from epispec.api.argument_types import Fixed, RegionNames, TimeLike
from epispec.api.arguments import fix_parameters
from epispec.errors import log
from epispec.estimators.choice import choose, named_estimator
from epispec.inference.planning.design import planned_precision
from epispec.inference.planning.planned import planned_problem
from epispec.model.loading import ModelLike, load_model
from epispec.results.design import Design
from epispec.support import options
from epispec.support.progress import progress


@progress("working out the precision")
def design(
    model: ModelLike,
    *,
    until: TimeLike | None = None,
    every: float | None = None,
    times: Iterable[TimeLike] | None = None,
    series: int = 1,
    method: str | None = None,
    fix: Fixed | None = None,
    parameters: Mapping[str, float] | None = None,
    level: float = 0.95,
    test: str | Iterable[str] | None = None,
    region: RegionNames | None = None,
) -> Design:
    """Work out the precision and the power that a planned schedule will give, before any data.

    It takes the model's own values as true, and the population as large. `study` measures the same by simulation.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        until: The last time, or a date.
        every: The time between rows. By default 1, where that suits the span.
        times: The rows' times or dates, in place of `every`.
        series: The number of independent series in a data set.
        method: The estimator, such as "log-lna", "mle" or "particle". By default, the one that suits the data.
        fix: Parameters to hold: their names, or a mapping to the values at which to hold them.
        parameters: Values in place of the spec's, for parameters, constants and N.
        level: The level of intervals and regions. Tests have the size 1 - level.
        test: Hypotheses to test, each stated as its alternative, such as "R0 > 1".
        region: Two or more quantities for a joint region. By default, the first two parameters.

    Returns:
        Standard errors, intervals, regions and power, beside those of continuous observation.

    Example:
        >>> plan = epispec.design("sir", until=40, every=7, test="R0 > 1")
        >>> plan.estimates["R0"]["se"] > plan.estimates["R0"]["se_continuous"], plan.tests[0]["power"] > 0.99
        (True, True)
    """
    truth, free = fix_parameters(load_model(model, parameters), fix)
    problem = planned_problem(truth, free, named_estimator(method), until, every, times, series)
    level, estimator = options.confidence_level(level), choose(problem, method)
    precision = planned_precision(problem, estimator, level, test, region)
    for warning in precision.warnings:
        log.warning(warning)
    return Design(truth, estimator.name, level, precision)
