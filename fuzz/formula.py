"""A formula, through the parser and the resolution of its names."""

from epispec.errors import Place
from epispec.spec.document import Node
from epispec.spec.literals import FUNCTIONS
from epispec.spec.scope import Scope
from epispec.spec.tables import Tables
from epispec.spec.types import Entry

FORMULAS = [
    "beta * S * I / N",
    "beta * (1 + 0.2 * cos(2 * pi * t / 365)) ^ -2",
    "1 if 50 <= t < 51 and not I == 0 or S > 1 else max(0, 1_000, 1e-6)",
    "sum(C[a, b] * X[b] / X[child] for a in age for b in age)",
    "mod(floor(7 / 2), 3) ** sqrt(abs(log(2)))",
    "incidence(onset[child]) + cumulative(onset)",
]
SEEDS = [formula.encode() for formula in FORMULAS]
WORDS = [*FORMULAS, *(f"{name}(S)" for name in FUNCTIONS), *FUNCTIONS, *"()[],<", "if", "else", "not", "for", "sum"]


def run(data: bytes) -> None:
    text, place = data.decode(errors="replace"), Place("formula")
    scope = Scope([], Tables(lambda name: (name, "")))
    scope.strata["age"] = ("child", "adult")
    both = (("a", "age"), ("b", "age"))
    for name, indices in {"beta": (), "S": (), "I": (), "N": (), "X": both[:1], "C": both}.items():
        scope.declare(Entry(name=name, place=place, indices=indices), "constant")
    scope.transitions["onset"] = Entry(name="onset", place=place, indices=both[:1])
    with scope.observing():
        scope.formula(Node("formula", text.split("\n"), 0, 0, text))
