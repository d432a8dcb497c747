"""What is cached depends only on files in its key. Else an edit would leave stale code in use, with no sign."""

import ast
import dis
import importlib
import inspect
import pkgutil
import shutil
import sys
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import pytest
from support import python, write

import epispec
from epispec.jit.cache import key_sources
from epispec.jit.compiling import Kernel
from epispec.model import native
from epispec.model.loading import COMPILER_SOURCES
from epispec.numerics.vocabulary import TWINS
from epispec.support.cache import source_files

PACKAGE = Path(epispec.__file__).parent


@cache
def imports_of(module):
    """Each name that the module takes from epispec when it runs: its home, and its name there."""
    tree = ast.parse(inspect.getsource(module))
    for_mypy = {
        id(n)
        for b in tree.body
        if isinstance(b, ast.If) and "TYPE_CHECKING" in ast.dump(b.test)
        for s in b.body
        for n in ast.walk(s)
    }
    return {
        alias.asname or alias.name: (importlib.import_module(node.module), alias.name)
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("epispec") and id(node) not in for_mypy
        for alias in node.names
    }


def home_of(module, name):
    """Through any chain of imports. A constant does not say where it was defined, but the imports do."""
    value = getattr(module, name)
    if isinstance(value, ModuleType):
        return value
    return home_of(*imports_of(module)[name]) if name in imports_of(module) else module


def codes_in(code):
    return [code, *(inner for own in code.co_consts if isinstance(own, CodeType) for inner in codes_in(own))]


def modules_used(function, seen):
    """By a compiled function and all that it calls, for their code or their constants."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType) or function in seen or function.__module__.startswith("numba"):
        return set()
    seen.add(function)
    own, codes = sys.modules[function.__module__], codes_in(function.__code__)
    loaded = {step.argval for code in codes for step in dis.get_instructions(code) if step.opname == "LOAD_GLOBAL"}
    places = [(own, name) for name in loaded if hasattr(own, name)]
    for module in [getattr(*place) for place in places]:
        if isinstance(module, ModuleType) and module.__name__.startswith("epispec"):
            places += [(module, name) for code in codes for name in code.co_names if hasattr(module, name)]
    values = [getattr(*place) for place in places] + [cell.cell_contents for cell in function.__closure__ or ()]
    return {own, *(home_of(*place) for place in places)}.union(*(modules_used(value, seen) for value in values))


def outside_the_key(modules, sources):
    files = {Path(module.__file__) for module in modules if module.__name__.startswith("epispec")}
    return sorted(str(file.relative_to(PACKAGE)) for file in files - set(source_files(*sources)))


def imported_by(module, seen):
    if module not in seen:
        seen.add(module)
        for home, name in imports_of(module).values():
            importlib.import_module(f"{home.__name__}.{name}") if not hasattr(home, name) else None
            imported_by(home_of(home, name), seen)
    return seen


def kernels():
    names = [found.name for found in pkgutil.walk_packages([str(PACKAGE)], "epispec.")]
    values = [value for name in names for value in vars(importlib.import_module(name)).values()]
    return {value.function.__qualname__: value for value in values if isinstance(value, Kernel)}


def test_a_kernel_uses_only_files_in_its_key():
    found = kernels()
    assert len(found) >= 15
    assert {
        name: files
        for name, own in found.items()
        if (files := outside_the_key(modules_used(own.function, set()), own.sources))
    } == {}
    used = {module.__name__ for module in modules_used(found["epispec.simulators.binomial._step"].function, set())}
    assert {"epispec.simulators.batches", "epispec.numerics.elementary", "epispec.jit.packs"} <= used


def test_operators_and_a_models_functions_use_only_files_in_their_key():
    """Numba finds these by type, so no name leads to them. All that their files import must be in the key."""
    assert TWINS
    modules = imported_by(sys.modules["epispec.numerics.vocabulary"], set())
    not_compiled = ["errors.py", "support/cache.py", "support/files.py"]
    assert set(outside_the_key(modules, key_sources(native._compile))) <= set(not_compiled)


@pytest.mark.parametrize(
    ("line", "use", "file"),
    [
        ("from epispec.filters.kalman_pass import EXACT", "EXACT", "filters/schedule.py"),
        ("from epispec.simulators import batches", "batches.time_in(job, 0)", "simulators/batches.py"),
    ],
)
def test_a_kernel_that_breaks_the_rule_is_found(line, use, file, monkeypatch):
    write("stray.py", f"from epispec.jit import kernel\n{line}\n@kernel\ndef stray(job):\n    return {use}\n")
    monkeypatch.syspath_prepend(Path.cwd())
    stray = importlib.import_module("stray").stray
    try:
        assert outside_the_key(modules_used(stray.function, set()), stray.sources) == [file]
    finally:
        del sys.modules["stray"]


def test_a_generated_module_depends_only_on_files_in_its_key():
    modules = imported_by(importlib.import_module("epispec.compiler"), set())
    modules |= imported_by(importlib.import_module("epispec.spec.reader"), set())
    assert outside_the_key(modules, COMPILER_SOURCES) == ["errors.py"]  # a module that compiles has met no error
    assert {"module.py.j2", "schema.json"} <= {file.name for file in source_files(*COMPILER_SOURCES)}


def test_an_edit_at_any_depth_changes_the_key():
    shutil.copytree(PACKAGE, "copy/epispec", ignore=shutil.ignore_patterns("__pycache__"))
    script = "from epispec.support.cache import source_digest; print(source_digest('estimators'))"
    before = python(script, cwd="copy")
    with open("copy/epispec/estimators/counting/sweep.py", "a") as file:
        file.write("#")
    assert python(script, cwd="copy") != before
    with pytest.raises(FileNotFoundError):
        source_files("moved.py")
