"""The function `show`."""

import json
from collections.abc import Mapping

from epispec.dynamics.reproduction_summary import Reproduction
from epispec.errors import log
from epispec.model.loading import ModelLike, load_model
from epispec.report import DERIVATION_FORMATS
from epispec.support import options
from epispec.support.progress import progress


@progress("writing the equations")
def show(model: ModelLike, *, format: str = "text", parameters: Mapping[str, float] | None = None) -> str:
    """Give a model's derivation: the jumps, beta_l, b, Sigma, grad b, the conservation laws and R0.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        format: "text", "latex", "json", or "mermaid" for the flow diagram.
        parameters: Values in place of the spec's, for parameters, constants and N.

    Returns:
        The derivation, as text in that format.

    Example:
        >>> "b(R) = gamma*i" in epispec.show("sir")
        True
    """
    format = options.one_of("format", format, DERIVATION_FORMATS)
    loaded = load_model(model, parameters)
    from epispec.report import diagram, equations, latex

    reproduction = Reproduction(loaded)
    for warning in reproduction.warnings:
        log.warning(warning)
    derivation = equations.derivation_of(loaded, reproduction)
    if format == "json":
        return json.dumps(equations.as_dict(loaded, derivation, reproduction), indent=2) + "\n"
    if format == "mermaid":
        return diagram.as_mermaid(derivation)
    return (latex.as_latex if format == "latex" else equations.as_text)(loaded, derivation, reproduction)
