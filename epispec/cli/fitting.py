"""Commands that read data."""

from typer import Exit

import epispec
from epispec.cli import flags
from epispec.cli.output import check_outputs, deliver


def fit(
    model: flags.Model,
    data: flags.Data,
    method: flags.Method = None,
    fix: flags.Fix = None,
    level: flags.Level = 0.95,
    set_: flags.Set = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
) -> None:
    """Estimate a model's parameters from data."""
    check_outputs([output], [model, *data])
    result = epispec.fit(
        model,
        data,
        method=method,
        fix=flags.pairs("--fix", fix, value_optional=True),
        level=level,
        parameters=flags.pairs("--set", set_),
    )
    deliver(result, as_json, output)
    if not result.converged:
        raise Exit(3)
