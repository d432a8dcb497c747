"""A spec that the reader accepts, through the compiler and every format of `show`."""

import epispec
from epispec.compiler import compile_spec
from epispec.model import Model
from epispec.report import diagram, equations, latex  # noqa: F401 (imported here, so that they are instrumented)
from fuzz.spec import SEEDS, WORDS, read

__all__ = ["SEEDS", "WORDS", "run"]


def run(data: bytes) -> None:
    model = Model(compile_spec(read(data)))
    for format in ("text", "latex", "json", "mermaid"):
        epispec.show(model, format=format)
