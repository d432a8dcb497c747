"""The function `compile`."""

import os
from pathlib import Path

from epispec.errors import InputError, Place
from epispec.model.loading import ModelLike, load_model
from epispec.support.files import PathLike, write_text


def compile(spec: ModelLike, output: PathLike | None = None) -> str:
    """Generate a model's Python module, which needs only NumPy and works wherever its spec does.

    Args:
        spec: A spec's path, or a bundled spec's name.
        output: Where to write the module, with the ending .py. By default it is not written.

    Returns:
        The module's text.

    Example:
        >>> "def drift(t, y, theta):" in epispec.compile("sir", "sir_model.py")
        True
    """
    text = load_model(spec).text
    if output is not None:
        if Path(output).suffix != ".py" and not (os.path.exists(output) and not os.path.isfile(output)):
            raise InputError("E200", "a module's name must end in .py", "Try -o model.py.", Place(str(output)))
        write_text(output, text)
    return text
