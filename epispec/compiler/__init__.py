"""A `Spec` to SymPy, then to the text of a Python module."""

from epispec.compiler import jumps
from epispec.compiler.emit import emit_for_probes, emit_module
from epispec.compiler.probe import probe_module
from epispec.compiler.program import Program
from epispec.spec.types import Spec


def compile_spec(spec: Spec) -> str:
    program = Program(spec)
    text = emit_module(program)
    probe_module(text, program)
    return text


def check_spec(spec: Spec) -> None:
    """Raises the errors that `compile_spec` would, at a small part of its cost."""
    program = Program(spec)
    jumps.conservation_laws(jumps.spanning_vectors(program), sum(program.size(c.indices) for c in spec.compartments))
    probe_module(emit_for_probes(program), program)
