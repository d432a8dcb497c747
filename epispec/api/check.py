"""The function `check`."""

from epispec.dynamics.reproduction_summary import Reproduction
from epispec.errors import Fault, InputError, log
from epispec.model.loading import ModelLike, check_model


def check(spec: ModelLike) -> list[Fault]:
    """Find every fault of a spec, without raising an error. What makes its R0 wrong is logged as a warning.

    Args:
        spec: A spec's path, or a bundled spec's name.

    Returns:
        The faults, each with a `code`, a `message`, a `hint` and a `place`. Empty if the spec is sound.

    Example:
        >>> epispec.check("sir")
        []
        >>> epispec.check("missing.yaml")[0].code
        'E001'
    """
    try:
        model = check_model(spec)
    except InputError as error:
        return error.faults
    for warning in Reproduction(model).warnings if model else ():
        log.warning(warning)
    return []
