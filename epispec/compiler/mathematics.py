"""What a generated module shows of beta_l, b, Sigma and grad b: as code where they are short, else in docstrings."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import sympy

from epispec.compiler.derivation import Cell, Derivation, Expander, Rate, derive, drift_and_diffusion
from epispec.compiler.indexed import indexed_derivative
from epispec.compiler.printers import Identifiers, PythonPrinter, TextPrinter
from epispec.compiler.program import Program
from epispec.compiler.symbolic import Expr, partial_derivatives, singular_arguments
from epispec.spec.types import TIME

_MOST_PARTS = 1_500  # of all the rates, written out; past it, deriving would slow the compiler down
_MOST_TERMS = 400  # of Sigma
_MOST_LINES = 100
_LONGEST_LINE = 160  # of code
_LONGEST_FORMULA = 1_000  # in a docstring

_text = TextPrinter().doprint
_zero_if_empty, _finite = sympy.Function("_zero_if_empty"), sympy.Function("_finite")

Entries = Mapping[tuple[Cell, ...], Expr]  # by row, or by row and column


@dataclass(frozen=True)
class Mathematics:
    """By the name of a public function: the lines of its body, or else formulas for its docstring."""

    bodies: dict[str, list[str]] = field(default_factory=dict)
    formulas: dict[str, list[str]] = field(default_factory=dict)


def mathematics_of(program: Program) -> Mathematics:
    spec = program.spec
    if spec.latent:
        return Mathematics()
    parts = sum(map(Expander(spec).size, (transition.rate for transition in spec.transitions)))
    if parts > _MOST_PARTS or sum(len(transition.changes) ** 2 for transition in spec.transitions) > _MOST_TERMS:
        return Mathematics()
    if not (derivation := derive(spec)).in_densities:
        return Mathematics()
    written = {} if spec.strata else _bodies(program, derivation)
    bodies = {name: lines for name, lines in written.items() if _fits(lines, _LONGEST_LINE)}
    formulas = {name: list(write(derivation)) for name, write in _FORMULAS.items() if name not in bodies}
    return Mathematics(
        bodies, {name: [*map(_escaped, own)] for name, own in formulas.items() if _fits(own, _LONGEST_FORMULA)}
    )


def _fits(lines: list[str], longest: int) -> bool:
    return len(lines) <= _MOST_LINES and all(len(line) <= longest for line in lines)


def _escaped(line: str) -> str:
    """Labels are the user's text, and must not end the docstring."""
    return "".join(c if c.isprintable() and c not in '\\"' else f"\\U{ord(c):08x}" for c in line)


def _bodies(program: Program, derivation: Derivation) -> dict[str, list[str]]:
    """With the kernels' rules for an empty compartment, wherever one could give 0/0 or an infinite slope."""
    densities, slopes, guarded = derivation.densities, defaultdict(list), []
    for rate in derivation.rates:
        is_singular = any(part.has(*densities.values()) for part in singular_arguments(rate.density))
        if is_singular and derivation.expander.uses_inlined(rate.counts):
            return {}  # the kernels apply their rules to each definition, which a formula that is written out cannot
        partials = partial_derivatives(rate.density, list(densities.values()))
        for (row, step), (name, density) in itertools.product(rate.jump.items(), densities.items()):
            if density in partials:
                slopes[row, Cell(name, ())].append(
                    step * (_finite(partials[density]) if is_singular else partials[density])
                )
        if is_singular and rate.source:
            rate = replace(rate, density=_zero_if_empty(rate.density, densities[rate.source.name]))
        guarded.append(rate)
    drift, diffusion = drift_and_diffusion(derivation, guarded)
    jacobian = {at: sympy.Add(*terms) for at, terms in derivation.ordered(slopes).items()}
    return {
        "drift": _body(program, derivation, "b", 1, {(row,): entry for row, entry in drift.items()}),
        "diffusion": _body(program, derivation, "Sigma", 2, dict(diffusion.items())),
        "drift_jacobian": _body(program, derivation, "grad_b", 2, dict(jacobian.items())),
    }


def _body(program: Program, derivation: Derivation, title: str, axes: int, entries: Entries) -> list[str]:
    identifier = Identifiers(reserved=("y", "theta", "COMPARTMENTS", "PARAMETERS"))
    python = PythonPrinter(lambda symbol: "t" if symbol.name == TIME else identifier(symbol.name)).doprint
    densities, parameters = derivation.densities, [parameter.name for parameter in program.spec.parameters]
    lines = [_unpacking([*map(python, densities.values())], "y, COMPARTMENTS")]
    lines.append(_unpacking([*map(identifier, parameters)], "theta, PARAMETERS"))

    wanted = {symbol.name for entry in entries.values() for symbol in entry.free_symbols}
    timed: list[str] = []  # definitions that rest on t alone; those that rest on the counts are written out
    for definition in reversed(program.spec.definitions):
        if definition.name in wanted and program.blocks[definition.name].store != "p":
            value = derivation.expander.expression(definition.formula, {}, inline=True)
            wanted |= {symbol.name for symbol in value.free_symbols}
            timed.insert(0, f"{identifier(definition.name)} = {python(value)}")
    fixed = [
        name for name, block in program.blocks.items() if name in wanted.difference(parameters) and block.store == "p"
    ]
    lines += ["p = _values(theta)"] * bool(fixed) + [
        f"{identifier(name)} = p[{program.blocks[name].offset}]" for name in fixed
    ]
    lines += ["t = np.float64(t)"] * (TIME in wanted) + timed

    result, position = identifier(title, "result"), {name: at for at, name in enumerate(densities)}
    lines.append(f"{result} = np.zeros({len(position) if axes == 1 else (len(position),) * axes})")
    for cells, entry in entries.items():
        if entry != 0:
            place = ", ".join(str(position[cell.name]) for cell in cells)
            lines.append(f"{result}[{place}] = {python(entry)}  # {', '.join(cell.name for cell in cells)}")
    return [*lines, f"return {result}"]


def _unpacking(names: list[str], arguments: str) -> str:
    return f"{', '.join(names)}{',' * (len(names) == 1)} = " * bool(names) + f"_vector({arguments})"


def _rate_formulas(derivation: Derivation) -> Iterator[str]:
    yield "Densities: " + ", ".join(f"{share} = {name}/N" for name, share in derivation.densities.items())
    yield from (f"beta({rate.name}) = {_text(rate.density)}" for rate in derivation.rates)


def _jump_formula(rate: Rate) -> str:
    return f"l({rate.name}): " + ", ".join(f"{cell} {step:+d}" for cell, step in rate.jump.items())


def _drift_formulas(derivation: Derivation) -> Iterator[str]:
    """Where transitions cross strata, b has no formula for one cell, so the jumps stand for it."""
    yield from (f"b({row}) = {_text(entry)}" for row, entry in derivation.drift.items())
    yield from () if derivation.drift else map(_jump_formula, derivation.rates)


def _diffusion_formulas(derivation: Derivation) -> Iterator[str]:
    yield from (f"Sigma({row}, {column}) = {_text(entry)}" for (row, column), entry in derivation.diffusion.items())
    yield from () if derivation.diffusion else map(_jump_formula, derivation.rates)


def _jacobian_formulas(derivation: Derivation) -> Iterator[str]:
    expander, spec = derivation.expander, derivation.expander.spec
    rows = {f"b({row})": entry for row, entry in derivation.drift.items()}
    rows = rows or {f"beta({rate.name})": rate.density for rate in derivation.rates}
    taken = {label for cell in expander.cells.values() for label in cell.labels}
    taken.update(expander.entries, map(str, derivation.densities.values()), *spec.strata.values())
    letters = (letter + "_" * round_ for round_ in itertools.count() for letter in "jkmn")
    fresh = tuple(
        itertools.islice((own for own in letters if own not in taken), max(len(c.indices) for c in spec.compartments))
    )
    for (row, entry), compartment in itertools.product(rows.items(), spec.compartments):
        by = Cell(derivation.densities[compartment.name].name, fresh[: len(compartment.indices)])
        if (slope := indexed_derivative(expander, entry, by)) != 0:
            yield f"d {row} / d {by} = {_text(slope)}"


_FORMULAS = {
    "density_rates": _rate_formulas,
    "drift": _drift_formulas,
    "diffusion": _diffusion_formulas,
    "drift_jacobian": _jacobian_formulas,
}
