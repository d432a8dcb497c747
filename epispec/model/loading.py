"""From what a user names (a spec, a generated module, a bundled spec) to a `Model`."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from epispec.errors import InputError, Place, log, quoted, suggest
from epispec.model import Model
from epispec.spec.limits import SPEC_BYTES, TABLE_BYTES
from epispec.support import cache
from epispec.support.bundled import BUNDLED, bundled_names
from epispec.support.files import PathLike, decode, read_bytes
from epispec.support.progress import progress
from epispec.version import MODULE_FORMAT

if TYPE_CHECKING:
    from epispec.spec.types import Spec

ModelLike = Model | ModuleType | PathLike

_MODULE_MARK = re.compile(r"# epispec module, format (\d+)$", re.MULTILINE)
_MODULE_BYTES = 200_000_000
COMPILER_SOURCES = (
    "compiler",
    "distributions",
    "numerics/families.py",
    "spec",
    "support/delimited.py",
    "support/files.py",
    "support/names.py",
    "support/units.py",
    "version.py",
)


def load_model(model: ModelLike, parameters: Mapping[str, float] | None = None) -> Model:
    """Load a spec, a generated module or a bundled spec, with `parameters` in place of its own values."""
    if isinstance(model, ModuleType):
        model = getattr(model, "__file__", None) or model.__name__
    if not isinstance(model, Model):
        path = locate(model)
        with progress("loading the model" if path.suffix == ".py" else "compiling the model"):
            model = _load_module(path) if path.suffix == ".py" else Model(_compiled(path, _spec_text(path)))
    return model.with_values(parameters)


def check_model(model: ModelLike) -> Model | None:
    """Raises the errors that loading would. A large spec gives no model: its derivatives and tables can have none."""
    from epispec.spec.reader import read_spec
    from epispec.spec.size import is_small

    if isinstance(model, Model | ModuleType) or (path := locate(model)).suffix == ".py":
        return load_model(model)
    with progress("checking the spec"):
        text = _spec_text(path)
        if is_small(spec := read_spec(text, str(path), partial(_open_table, path))):
            return Model(_compiled(path, text))
        from epispec.compiler import check_spec

        check_spec(spec)
    if spec.infected:
        log.info("the spec is large, so 'infected' is not compared with the rates here; show and fit do that")
    return None


def locate(source: PathLike) -> Path:
    if not isinstance(source, str | os.PathLike):
        hint = "Give a path, the name of a bundled spec, or what epispec.load returned."
        raise InputError("E200", f"a {type(source).__name__} is not a model", hint)
    path = Path(source)
    if not os.path.exists(path) and path.name == str(source) and (BUNDLED / path).is_file():
        raise InputError("E001", "there is no such file", f"The bundled spec is '{path.stem}'.", Place(str(path)))
    if os.path.isfile(path) or path.suffix or path.name != str(source):
        return path
    if (name := path.name.lower().replace("-", "_")) in bundled_names():
        return BUNDLED / f"{name}.yaml"
    choices = [*bundled_names(), *(spec.name for spec in Path().glob("*.y*ml"))]
    hint = suggest(path.name, choices, "Give the path of a spec. 'epispec examples' lists the bundled ones.")
    raise InputError("E001", f"{quoted(source)} is neither a file nor a bundled spec", hint)


def spec_of(model: Model, by: Sequence[str] | None = None) -> "Spec":
    """The spec that a module carries. `by` has columns that name series, in place of those that it was read with."""
    from epispec.spec.reader import read_spec

    by = model.metadata.split_by if by is None else by
    return read_spec(model.spec_text, f"{model.name}.yaml", lambda name: (name, model.tables[name]), by)


def _spec_text(path: Path) -> str:
    return decode(read_bytes(path, SPEC_BYTES), str(path))


def _open_table(spec: Path, name: str) -> tuple[str, str]:
    file = str(spec.parent / name)
    return file, decode(read_bytes(file, TABLE_BYTES), file)


def _compiled(path: Path, text: str) -> str:
    """One entry lists the spec's table files, and the module's key covers their contents too."""
    open_table = partial(_open_table, path)
    key = cache.digest(text, path.stem, cache.source_digest(*COMPILER_SOURCES))
    if listed := cache.read("tables", key):
        with suppress(InputError):  # the reader says where the spec names a missing table
            if stored := cache.read("modules", cache.digest(key, *(open_table(n)[1] for n in json.loads(listed)))):
                return stored.decode()
    from epispec.spec.reader import read_spec

    spec = read_spec(text, str(path), open_table)
    from epispec.compiler import compile_spec  # only now, so that a faulty spec is refused before SymPy loads

    module = compile_spec(spec)
    cache.write("modules", cache.digest(key, *spec.tables.values()), module.encode())
    cache.write("tables", key, json.dumps(list(spec.tables)).encode())
    return module


def _load_module(path: Path) -> Model:
    text, place = decode(read_bytes(path, _MODULE_BYTES), str(path)), Place(str(path))
    mark = _MODULE_MARK.search(text)
    if not mark:
        raise InputError("E108", "this is not a generated module", "Make one with 'epispec compile'.", place)
    if int(mark[1]) > MODULE_FORMAT:
        message = f"the module has format {mark[1]}, and this release reads format {MODULE_FORMAT}"
        raise InputError("E107", message, "Upgrade epispec, or compile the spec again.", place)
    try:
        model = Model(text)
        model.tables  # noqa: B018 (they are the last statement: a file that was cut short lacks them)
    except Exception as error:
        message = f"the module is damaged ({type(error).__name__}: {error})"
        raise InputError("E108", message, "Compile its spec again.", place) from None
    return model
