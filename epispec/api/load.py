"""The function `load`."""

from collections.abc import Mapping

from epispec.model import Model
from epispec.model.loading import ModelLike, load_model


def load(model: ModelLike, *, parameters: Mapping[str, float] | None = None) -> Model:
    """Compile a spec, or open a generated module.

    Loading a module runs it as Python, so load only those that you trust. A spec is never run.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        parameters: Values in place of the spec's, for parameters, constants and N.

    Returns:
        The model, which every other function takes in place of a spec.

    Example:
        >>> epispec.load("sir", parameters={"beta": 0.6}).compartments
        ('S', 'I', 'R')
    """
    return load_model(model, parameters)
