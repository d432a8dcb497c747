"""The commands around a spec: starting one, checking it, reading its derivation, and compiling it."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path

from epispec.errors import Fault, InputError, Place, log
from epispec.model.loading import ModelLike, load
from epispec.support import options
from epispec.support.bundled import BUNDLED, bundled_names
from epispec.support.files import PathLike, write_text


def examples() -> dict[str, str]:
    """The bundled specs, with their descriptions."""
    import yaml

    paths = {name: BUNDLED / f"{name}.yaml" for name in bundled_names()}
    return {name: yaml.safe_load(path.read_text(encoding="utf-8"))["description"] for name, path in paths.items()}


def new(name: PathLike, *, example: str = "sir") -> Path:
    """Write a commented spec to edit, with the example's tables beside it. Nothing is overwritten."""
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


def check(spec: ModelLike) -> list[Fault]:
    """Every fault of a spec, each with a `code`, `message`, `hint` and `place`. Empty if it is sound."""
    try:
        load(spec)
    except InputError as error:
        return error.faults
    return []


def compile(spec: ModelLike, output: PathLike | None = None) -> str:
    """The text of the generated module, written to `output` if that is given."""
    text = load(spec).text
    if output is not None:
        if Path(output).suffix != ".py" and not (os.path.exists(output) and not os.path.isfile(output)):
            raise InputError("E200", "a module's name must end in .py", "Try -o model.py.", Place(str(output)))
        write_text(output, text)
    return text


def show(model: ModelLike, *, format: str = "text", parameters: Mapping[str, float] | None = None) -> str:
    """The jumps, beta_l, b, Sigma, grad b, the conservation laws and R0."""
    format = options.one_of("format", format, ("text", "latex", "json", "mermaid"))
    loaded = load(model, parameters=parameters)
    from epispec.report import diagram, equations, latex

    derivation = equations.derivation_of(loaded)
    if format == "json":
        return json.dumps(equations.as_dict(loaded, derivation), indent=2) + "\n"
    if format == "mermaid":
        return diagram.as_mermaid(derivation)
    return (latex.as_latex if format == "latex" else equations.as_text)(loaded, derivation)
