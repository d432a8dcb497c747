"""The formulas that `show` prints: beta_l, b, Sigma and grad b, in densities (Guy et al. 2015, section 2).

Latent quantities follow the densities, on their own scale.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import sympy

from epispec.compiler.homogeneity import degree
from epispec.compiler.symbolic import Expr, Total, in_floats, partial_derivatives, to_sympy
from epispec.spec import limits
from epispec.spec.formula import Formula, Name, Sum, depth_of, factors_of, names_in, walk
from epispec.spec.types import Bindings, Definition, Latent, Spec, Transition, draw_name, initial_name

_MOST_INLINED = 4_000  # parts of a formula
_DEEPEST_INLINED = 50
_MOST_IN_SIGMA = 100_000  # terms
MOST_OPERATIONS = 60  # in a formula that is to be factored

Indices = dict[str, str]  # an index variable, and the variable or label that it stands for


class Cell(NamedTuple):
    """What a symbol stands for: an entry of the spec, with a label or an index variable for each of its strata."""

    name: str
    labels: tuple[str, ...]

    def __str__(self) -> str:
        return self.name + (f"[{','.join(self.labels)}]" if self.labels else "")


@dataclass
class Rate:
    name: str
    jump: dict[Cell, int]
    source: Cell | None
    counts: Expr
    density: Expr
    scale: Expr = None  # its symbol, if it does not cancel
    may_have_limit: bool = True  # not if it reads a latent quantity, and those may grow with N

    @property
    def keeps_scale(self) -> bool:
        return self.scale is not None

    @cached_property
    def limit(self) -> Expr | None:
        return _limit(self.density, self.scale) if self.keeps_scale and self.may_have_limit else None


@dataclass(frozen=True)
class LatentEquation:
    """As the spec has it, in counts; and then its entries of b and Sigma, in densities."""

    cell: Cell
    drift: Expr
    sd: Expr
    start: Expr
    start_sd: Expr
    b: Expr
    sigma: Expr  # N sd^2, since the covariance is Sigma / N


@dataclass
class Derivation:
    """Keys are compartments and latent quantities, with any index variables. Entries that are zero are left out."""

    expander: "Expander"
    densities: dict[str, Expr]
    rates: list[Rate]
    in_densities: bool  # False where the rates are too long to write out in them
    latent: list[LatentEquation]
    drift: dict[Cell, Expr] = field(default_factory=dict)
    diffusion: dict[tuple[Cell, Cell], Expr] = field(default_factory=dict)
    jacobian: dict[tuple[Cell, Cell], Expr] = field(default_factory=dict)
    r0: Expr | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def definitions(self) -> dict[str, Expr]:
        expander = self.expander
        return {
            str(expander.cell(d.cell(), {})): expander.expression(d.formula, _own(d.indices), inline=False)
            for d in expander.spec.definitions
            if not d.implicit
        }

    @cached_property
    def variables(self) -> dict[str, Expr]:
        """The symbols of y, by the names in the spec."""
        return self.densities | {own.cell.name: sympy.Symbol(own.cell.name) for own in self.latent}

    def ordered(self, entries: Mapping[tuple[Cell, Cell], Expr]) -> dict[tuple[Cell, Cell], Expr]:
        """By row and then by column, in the order of y."""
        order = {name: position for position, name in enumerate(self.variables)}
        return {at: entries[at] for at in sorted(entries, key=lambda at: [order[cell.name] for cell in at])}


class Expander:
    """Formulas with the definitions that involve the state or N written out, since N may cancel across them."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        states = (*spec.compartments, *spec.latent)
        self.entries = {e.name: e for e in (*states, *spec.parameters, *spec.constants, *spec.definitions)}
        self.cells: dict[Expr, Cell] = {}
        self.inlined: dict[str, Definition] = {}
        self.sizes = dict.fromkeys([spec.scale, *(state.name for state in states)], 1)
        self.depths: dict[str, int] = {}
        self.factors: dict[str, int] = {}
        for definition in spec.definitions:
            if definition.name != spec.scale and self.sizes.keys() & set(names_in(definition.formula)):
                self.sizes[definition.name] = self.size(definition.formula)
                self.depths[definition.name] = 1 + depth_of(definition.formula, self.depths)
                self.factors[definition.name] = factors_of(definition.formula, self.factors)
                self.inlined[definition.name] = definition

    def size(self, formula: Formula) -> int:
        return sum(self.sizes.get(part.name, 1) if isinstance(part, Name) else 1 for part in walk(formula))

    def can_write_out(self, formula: Formula) -> bool:
        return (
            self.size(formula) <= _MOST_INLINED
            and depth_of(formula, self.depths) <= _DEEPEST_INLINED
            and all(factors_of(part, self.factors) <= limits.FACTORS for part in walk(formula))
        )

    def cell(self, name: Name, indices: Indices) -> Cell:
        strata = [stratum for _, stratum in self.entries[name.name].indices] if name.indices else []
        labels = (
            self.spec.strata[stratum][index] if isinstance(index, int) else indices.get(index, index)
            for index, stratum in zip(name.indices, strata, strict=True)
        )
        return Cell(name.name, tuple(labels))

    def symbol(self, cell: Cell) -> Expr:
        symbol = sympy.Symbol(str(cell))
        self.cells[symbol] = cell
        return symbol

    def names_in(self, expression: Expr) -> set[str]:
        return {self.cells[symbol].name for symbol in expression.free_symbols & self.cells.keys()}

    def uses_inlined(self, expression: Expr) -> bool:
        return not self.names_in(expression).isdisjoint(self.inlined)

    def expression(self, formula: Formula, indices: Indices, inline: bool) -> Expr:
        def leaf(part: Name | Sum) -> Expr:
            if isinstance(part, Sum):
                variable = part.variable if "#" not in part.variable else part.stratum[0]
                while variable in indices.values() or variable in self.spec.strata[part.stratum]:
                    variable += "_"
                body = self.expression(part.body, {**indices, part.variable: variable}, inline)
                return Total(body, sympy.Symbol(f" {variable}"), sympy.Symbol(f" {part.stratum}"))
            if inline and (definition := self.inlined.get(part.name)):
                own = dict(
                    zip((variable for variable, _ in definition.indices), self.cell(part, indices).labels, strict=True)
                )
                return self.expression(definition.formula, {f"{v} outside": v for v in indices.values()} | own, True)
            return self.symbol(self.cell(part, indices))

        return to_sympy(formula, leaf)


def _own(indices: Bindings) -> Indices:
    return {variable: variable for variable, _ in indices}


def has_own_strata(spec: Spec) -> bool:
    """The days of the week are a stratum too, but no rate can read it. Only the reader's names have a space."""
    return any(" " not in name for name in spec.strata)


def moving_formulas(spec: Spec) -> list[Formula]:
    """All that b and Sigma are made of."""
    return [*(own.rate for own in spec.transitions), *(part for own in spec.latent for part in (own.drift, own.sd))]


def derive(spec: Spec) -> Derivation:
    expander = Expander(spec)
    densities = _density_names(spec, expander)
    inline = all(map(expander.can_write_out, moving_formulas(spec)))
    rates = [_rate(expander, transition, densities, inline) for transition in spec.transitions]
    latent = [_latent_equation(expander, own, densities, inline) for own in spec.latent]
    if any(_may_grow_with_scale(expander, own) for own in latent):
        for rate in rates:
            rate.may_have_limit = expander.names_in(rate.density).isdisjoint(own.name for own in spec.latent)
    shares = {name: sympy.Symbol(density) for name, density in densities.items()}
    found = Derivation(expander, shares, rates, inline, latent)
    if not inline or sum(len(rate.jump) ** 2 for rate in rates) > _MOST_IN_SIGMA:
        found.notes.append("The formulas are too long to write out. The generated module computes b, Sigma and grad b.")
    elif not _is_aligned(spec):
        found.notes.append("Transitions cross strata: b and Sigma are sums over all of their cells, as in the module.")
    else:
        _add_moments(found, with_jacobian=not any(state.indices for state in (*spec.compartments, *spec.latent)))
    return found


def _density_names(spec: Spec, expander: Expander) -> dict[str, str]:
    """s for S, where that is free to use."""
    names = [compartment.name for compartment in spec.compartments if not compartment.of_delay]
    lowered = {name.lower() for name in names}
    clash = len(lowered) < len(names) or lowered & {"t", "pi", *expander.entries}
    prefix = "y_"
    while any(prefix + name in expander.entries for name in names):
        prefix += "_"
    return {own.name: prefix + own.name if clash or own.of_delay else own.name.lower() for own in spec.compartments}


def _rate(expander: Expander, transition: Transition, densities: dict[str, str], inline: bool) -> Rate:
    own, scale = _own(transition.indices), sympy.Symbol(expander.spec.scale)
    jump: dict[Cell, int] = defaultdict(int)
    for changed, step in transition.changes:
        jump[expander.cell(changed, own)] += step
    written = expander.expression(transition.rate, own, inline=False)
    # A stage's rate cancels the sum of the stages, which SymPy would not see once that sum was written out.
    has_definitions = inline and expander.uses_inlined(written)
    counts = expander.expression(transition.rate, own, inline=True) if has_definitions else written
    source = expander.cell(transition.source, own) if transition.source else None
    rate = Rate(str(Cell(transition.name, tuple(own))), dict(jump), source, written, written / scale)
    if not inline:
        return rate
    density = _in_densities(expander, counts, densities, 1)
    return replace(rate, density=density, scale=scale if density.has(scale) else None)


def _in_densities(expander: Expander, counts: Expr, densities: dict[str, str], power: int) -> Expr:
    """With each count as N times its density, over that power of N."""
    scale = sympy.Symbol(expander.spec.scale)
    cells = {symbol: expander.cells[symbol] for symbol in counts.free_symbols & expander.cells.keys()}
    shares = {
        s: expander.symbol(Cell(densities[name], labels)) for s, (name, labels) in cells.items() if name in densities
    }
    if counts == 0 or degree(counts, {scale, *shares}) == power:
        return counts.xreplace({**shares, scale: sympy.S.One})
    density = counts.xreplace({symbol: scale * share for symbol, share in shares.items()}) / scale**power
    return sympy.factor_terms(density) if sympy.count_ops(density) <= MOST_OPERATIONS else density


def _latent_equation(expander: Expander, latent: Latent, densities: dict[str, str], inline: bool) -> LatentEquation:
    own, formulas = _own(latent.indices), (latent.drift, latent.sd)
    drift, sd = (expander.expression(formula, own, inline=False) for formula in formulas)
    b, spread = (
        _in_densities(expander, expander.expression(formula, own, inline=True), densities, 0) if inline else written
        for formula, written in zip(formulas, (drift, sd), strict=True)
    )
    # The spec's own copy of the start says z(0) where the user wrote z.
    (first,) = (definition for definition in expander.spec.definitions if definition.name == latent.start.name)
    start = expander.expression(first.formula, own, inline=False)
    draw = sympy.Symbol(str(Cell(draw_name(latent.name), tuple(own))))
    mean = start.xreplace({draw: sympy.S.Zero})
    return LatentEquation(
        cell=Cell(latent.name, tuple(own)),
        drift=drift,
        sd=sd,
        start=mean,
        start_sd=(start - mean).xreplace({draw: sympy.S.One}),
        b=b,
        sigma=in_floats(sympy.Symbol(expander.spec.scale) * spread**2),
    )


def _may_grow_with_scale(expander: Expander, latent: LatentEquation) -> bool:
    scale, counts = sympy.Symbol(expander.spec.scale), (own.name for own in expander.spec.compartments)
    start = sympy.Tuple(latent.start, latent.start_sd)
    return (
        sympy.Tuple(latent.b, latent.sigma / scale, start).has(scale)
        or expander.uses_inlined(start)
        or not expander.names_in(start).isdisjoint(map(initial_name, counts))
    )


def can_factor(expression: Expr) -> bool:
    """SymPy factors over the whole numbers, which takes for ever with numbers of extreme size."""
    return all(
        number == 0 or (number.is_finite and 1e-30 < abs(number) < 1e30) for number in expression.atoms(sympy.Number)
    )


def _limit(density: Expr, scale: Expr) -> Expr | None:
    """As N grows, by the leading terms; None unless it is a short rational function that stays finite."""
    powers = [power.exp for power in density.atoms(sympy.Pow) if power.base.has(scale)]
    if sympy.count_ops(density) > MOST_OPERATIONS or not all(p.is_Integer and abs(p) <= 4 for p in powers):
        return None
    if not density.has(scale) or not density.is_rational_function(scale) or not can_factor(density):
        return None
    top, bottom = (sympy.Poly(part, scale) for part in sympy.fraction(sympy.together(density)))
    if top.degree() > bottom.degree():
        return None
    return sympy.factor(top.LC() / bottom.LC()) if top.degree() == bottom.degree() else sympy.S.Zero


def _is_aligned(spec: Spec) -> bool:
    """Whether each transition stays within its own cell, and all name that cell by the same variables."""
    seen: dict[str, tuple] = {}
    return all(
        cell.indices == transition.cell().indices == seen.setdefault(cell.name, cell.indices)
        for transition in spec.transitions
        for cell, _ in transition.changes
    )


def drift_and_diffusion(
    found: Derivation, rates: Sequence[Rate]
) -> tuple[dict[Cell, Expr], dict[tuple[Cell, Cell], Expr]]:
    drift, diffusion = defaultdict(list), defaultdict(list)
    for rate in rates:
        for row, step in rate.jump.items():
            drift[row].append(step * rate.density)
            for column, other in rate.jump.items():
                diffusion[row, column].append(step * other * rate.density)
    sigma = {at: sympy.Add(*terms) for at, terms in found.ordered(diffusion).items()}
    b = {row: sympy.Add(*drift[row]) for row, column in sigma if row == column}
    b |= {own.cell: own.b for own in found.latent}
    return b, sigma | {(own.cell, own.cell): own.sigma for own in found.latent if own.sigma != 0}


def _add_moments(found: Derivation, with_jacobian: bool) -> None:
    found.drift, found.diffusion = drift_and_diffusion(found, found.rates)
    if not with_jacobian:
        found.notes.append("grad b couples the strata. The generated module computes it, as drift_jacobian.")
        return
    for row, expression in found.drift.items():
        slopes = partial_derivatives(expression, list(found.variables.values()))
        found.jacobian |= {(row, Cell(name, ())): slopes[y] for name, y in found.variables.items() if y in slopes}
