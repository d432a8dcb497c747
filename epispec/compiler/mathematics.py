"""What a generated module shows of beta_l, b, Sigma and grad b: as code where they are short, else in docstrings."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import sympy

from epispec.compiler.derivation import (
    Cell,
    Derivation,
    Expander,
    Rate,
    derive,
    drift_and_diffusion,
    has_own_strata,
    moving_formulas,
)
from epispec.compiler.functions import Writer
from epispec.compiler.indexed import indexed_derivative, indexed_variables
from epispec.compiler.printers import Identifiers, PythonPrinter, TextPrinter
from epispec.compiler.program import Program, Statement
from epispec.compiler.symbolic import Expr, partial_derivatives, singular_arguments
from epispec.spec.formula import Name
from epispec.spec.types import DAY_OF_YEAR, TIME

_MOST_PARTS = 1_500  # of all the rates, written out; past it, deriving would slow the compiler down
_MOST_TERMS = 400  # of Sigma
_MOST_LINES = 100
_LONGEST_LINE = 160  # of code
_LONGEST_FORMULA = 1_000  # in a docstring
_DAY_OF_YEAR = " = _day_of_year(t)"  # written out, the leap years would swamp the mathematics

_text = TextPrinter().doprint
_zero_if_empty, _finite = sympy.Function("_zero_if_empty"), sympy.Function("_finite")

Entries = Mapping[tuple[Cell, ...], Expr]  # by row, or by row and column


@dataclass(frozen=True)
class Mathematics:
    """By the name of a function: the lines of its body, or else formulas for its docstring."""

    bodies: dict[str, list[str]] = field(default_factory=dict)
    formulas: dict[str, list[str]] = field(default_factory=dict)


def mathematics_of(program: Program) -> Mathematics:
    spec = program.spec
    parts = sum(map(Expander(spec).size, moving_formulas(spec)))
    if parts > _MOST_PARTS or sum(len(transition.changes) ** 2 for transition in spec.transitions) > _MOST_TERMS:
        return Mathematics()
    if not (derivation := derive(spec)).in_densities:
        return Mathematics()
    written = {} if has_own_strata(spec) else _bodies(program, derivation)
    bodies = {name: lines for name, lines in written.items() if _fits(lines, _LONGEST_LINE)}
    if any(line.endswith(_DAY_OF_YEAR) for lines in bodies.values() for line in lines):
        bodies[DAY_OF_YEAR] = Writer(program).outputs([Statement(DAY_OF_YEAR, (), program.symbol(Name(DAY_OF_YEAR)))])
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
    variables, slopes = derivation.variables, defaultdict(list)

    def is_singular(term: Expr) -> bool:
        return any(part.has(*variables.values()) for part in singular_arguments(term))

    terms = [(rate.jump, rate.density, rate.counts) for rate in derivation.rates]
    for jump, term, written in terms + [({own.cell: 1}, own.b, own.drift) for own in derivation.latent]:
        if (needs_guard := is_singular(term)) and derivation.expander.uses_inlined(written):
            return {}  # the kernels apply their rules to each definition, which a formula that is written out cannot
        partials = partial_derivatives(term, list(variables.values()))
        for (row, step), (name, y) in itertools.product(jump.items(), variables.items()):
            if y in partials:
                slopes[row, Cell(name, ())].append(step * (_finite(partials[y]) if needs_guard else partials[y]))
    guarded = [
        replace(rate, density=_zero_if_empty(rate.density, variables[rate.source.name]))
        if rate.source and is_singular(rate.density)
        else rate
        for rate in derivation.rates
    ]
    drift, diffusion = drift_and_diffusion(derivation, guarded)
    jacobian = {at: sympy.Add(*terms) for at, terms in derivation.ordered(slopes).items()}
    return {
        "drift": _body(program, derivation, "b", 1, {(row,): entry for row, entry in drift.items()}),
        "diffusion": _body(program, derivation, "Sigma", 2, dict(diffusion.items())),
        "drift_jacobian": _body(program, derivation, "grad_b", 2, dict(jacobian.items())),
    }


def _body(program: Program, derivation: Derivation, title: str, axes: int, entries: Entries) -> list[str]:
    order = ["COMPARTMENTS", "LATENT"] if derivation.latent else ["COMPARTMENTS"]
    identifier = Identifiers(reserved=("y", "theta", *order, "PARAMETERS"))
    python = PythonPrinter(lambda symbol: "t" if symbol.name == TIME else identifier(symbol.name)).doprint
    parameters = [parameter.name for parameter in program.spec.parameters if not parameter.indices]
    weekday_factors = ["*_"] * (len(parameters) < len(program.spec.parameters))  # they come last
    lines = [_unpacking([*map(python, derivation.variables.values())], f"y, {' + '.join(order)}")]
    lines.append(_unpacking([*map(identifier, parameters), *weekday_factors], "theta, PARAMETERS"))

    wanted = {symbol.name for entry in entries.values() for symbol in entry.free_symbols}
    timed: list[str] = []  # definitions that rest on t alone; those that rest on the state are written out
    for definition in reversed(program.spec.definitions):
        if definition.name == DAY_OF_YEAR and definition.implicit and DAY_OF_YEAR in wanted:
            timed.insert(0, identifier(DAY_OF_YEAR) + _DAY_OF_YEAR)
        elif definition.name in wanted and program.blocks[definition.name].store != "p":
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

    result, position = identifier(title, "result"), {name: at for at, name in enumerate(derivation.variables)}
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
    if not derivation.drift:
        yield from map(_jump_formula, derivation.rates)
        yield from (f"b({own.cell}) = {_text(own.b)}" for own in derivation.latent)


def _diffusion_formulas(derivation: Derivation) -> Iterator[str]:
    yield from (f"Sigma({row}, {column}) = {_text(entry)}" for (row, column), entry in derivation.diffusion.items())
    if not derivation.diffusion:
        yield from map(_jump_formula, derivation.rates)
        yield from (f"Sigma({own.cell}, {own.cell}) = {_text(own.sigma)}" for own in derivation.latent)


def _jacobian_formulas(derivation: Derivation) -> Iterator[str]:
    rows = {f"b({row})": entry for row, entry in derivation.drift.items()}
    rows = rows or {f"beta({rate.name})": rate.density for rate in derivation.rates}
    rows |= {f"b({own.cell})": own.b for own in derivation.latent}
    for (row, entry), by in itertools.product(rows.items(), indexed_variables(derivation).values()):
        if (slope := indexed_derivative(derivation.expander, entry, by)) != 0:
            yield f"d {row} / d {by} = {_text(slope)}"


_FORMULAS = {
    "density_rates": _rate_formulas,
    "drift": _drift_formulas,
    "diffusion": _diffusion_formulas,
    "drift_jacobian": _jacobian_formulas,
}
