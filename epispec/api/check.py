"""The function `check`."""

from epispec.errors import Fault, InputError
from epispec.model.loading import ModelLike, check_model


def check(spec: ModelLike) -> list[Fault]:
    """Find every fault of a spec, without raising an error.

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
        check_model(spec)
    except InputError as error:
        return error.faults
    return []
