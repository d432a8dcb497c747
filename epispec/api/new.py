"""The function `new`."""

import json
import os
import re
from pathlib import Path

from epispec.errors import InputError, Place, log
from epispec.support import options
from epispec.support.bundled import BUNDLED, bundled_names
from epispec.support.files import PathLike, write_text


def new(name: PathLike, *, example: str = "sir") -> Path:
    """Write a commented spec to edit, with the example's tables beside it. Nothing is overwritten.

    Args:
        name: The file to write. It gets the ending .yaml if it has none.
        example: The bundled spec to start from. `examples` lists them.

    Returns:
        The path of the spec.

    Example:
        >>> epispec.new("flu", example="seir").name
        'flu.yaml'
    """
    example = options.one_of("example", example.replace("-", "_"), bundled_names())
    path = Path(name if str(name).lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    if os.path.lexists(path):
        raise InputError("E005", "the file exists already", "Choose another name, or remove it.", Place(str(path)))
    text = (BUNDLED / f"{example}.yaml").read_text(encoding="utf-8")
    title = path.stem if re.fullmatch(r"[^\W\d][\w-]*", path.stem) else json.dumps(path.stem, ensure_ascii=False)
    write_text(path, re.sub(r"(?m)^name: .*$", lambda _: f"name: {title}", text))
    for table in sorted((BUNDLED / "data").glob(f"{example}*.csv")):
        if not os.path.lexists(copy := path.with_name(table.name)):
            write_text(copy, table.read_text(encoding="utf-8"))
            log.info(f"wrote {copy}")
    return path
