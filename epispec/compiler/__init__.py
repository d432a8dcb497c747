"""A `Spec` to SymPy, then to the text of a Python module."""

from epispec.compiler.emit import emit_module
from epispec.compiler.probe import probe_module
from epispec.compiler.program import Program
from epispec.spec.types import Spec


def compile_spec(spec: Spec) -> str:
    program = Program(spec)
    text = emit_module(program)
    probe_module(text, program)
    return text
