"""A spec as straight-line statements over flat arrays, with one loop nest for each stratified entry.

`p` holds what is fixed during a run: parameters first, then constants, initial counts and definitions.
`x` holds the counts, and `work` the stratified definitions and sums that change with t or x.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace

import sympy

from epispec.compiler.symbolic import Expr, Less, Where, in_floats, to_sympy
from epispec.spec.formula import Formula, Name, Number, Sum
from epispec.spec.ordering import Roots
from epispec.spec.types import RT, TIME, Bindings, Definition, Observation, Spec, initial_name

GIVEN_SCALE = "N given"  # zero unless the user sets N


@dataclass(frozen=True)
class Block:
    """Where the cells of one name lie, and the parameters, compartments and time that they rest on."""

    store: str
    offset: int
    strata: tuple[str, ...]
    size: int
    roots: Collection[str]


@dataclass(frozen=True)
class Statement:
    """target[loops] = the expression, added up over `summed`."""

    target: str
    loops: Bindings
    expression: Expr
    summed: Bindings = ()
    source: Expr = None  # for a rate, the compartment that it empties

    def cell(self) -> Name:
        return Name(self.target, tuple(variable for variable, _ in self.loops))


class Program:
    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.blocks: dict[str, Block] = {}
        self.sizes = {"p": 0, "x": 0, "work": 0}
        self.cells: dict[Expr, Name] = {}
        self.fixed: list[Statement] = []
        self.changing: list[Statement] = []
        self.compartments = frozenset(compartment.name for compartment in spec.compartments)
        self.noisy = frozenset(noise.on.name for noise in spec.noise)
        self.tallies = [tally for observation in spec.observations for tally in observation.tallies]
        self.dynamic = self.compartments | {latent.name for latent in spec.latent}
        self.states = self.dynamic | {tally.name for tally in self.tallies}
        self._sums: dict[tuple, Expr] = {}
        self.time = self.symbol(Name(TIME))
        self._lay_out()
        for definition in spec.definitions:
            self._define(definition)
        self.rates = [
            Statement(
                transition.name,
                transition.indices,
                self.lower(transition.rate, transition.indices),
                source=transition.source and self.symbol(transition.source),
            )
            for transition in spec.transitions
        ]
        self.amounts = [
            Statement(f"event {number}", action.indices, self.lower(action.amount, action.indices))
            for number, event in enumerate(spec.events, 1)
            for action in event.actions
        ]
        self.latent = [  # every drift, and then every sd
            Statement(latent.name, latent.indices, self.lower(getattr(latent, key), latent.indices))
            for key in ("drift", "sd")
            for latent in spec.latent
        ]
        self.ranged = [Statement("range", own.indices, self.lower(own.formula, own.indices)) for own in spec.ranges]
        defined = {definition.name: definition for definition in spec.definitions}
        # A fit follows the spec's own Rt, whether or not simulations show it.
        self.hidden_outputs = [RT] if RT in defined and RT not in spec.outputs and not defined[RT].indices else []
        self.outputs = [
            Statement(name, defined[name].indices, self.symbol(defined[name].cell()))
            for name in (*spec.outputs, *self.hidden_outputs)
        ]
        # Each observation's first argument, then each one's second, and so on. Those that it lacks are zero.
        slots = max([2, *(len(observation.arguments) for observation in spec.observations)])
        self.arguments = [
            self._argument(observation, slot) for slot in range(slots) for observation in spec.observations
        ]
        self.moments = self._moments()
        if any(observation.outliers for observation in spec.observations):  # their shares come last in both
            shares = [
                Statement(own.name, own.indices, self.lower(own.outliers or Number(0.0), own.indices))
                for own in spec.observations
            ]
            self.arguments, self.moments = self.arguments + shares, self.moments + shares

    def _argument(self, observation: Observation, slot: int) -> Statement:
        formula = observation.arguments[slot] if slot < len(observation.arguments) else Number(0.0)
        return Statement(observation.name, observation.indices, self.lower(formula, observation.indices))

    def _moments(self) -> list[Statement]:
        """Every observation's mean, and then every variance."""
        count, means, variances = len(self.spec.observations), [], []
        for number, observation in enumerate(self.spec.observations):
            first, *others = self.arguments[number::count][: len(observation.arguments)]
            mean, variance = observation.distribution.moments(first.expression, *(own.expression for own in others))
            means.append(replace(first, expression=in_floats(mean)))
            variances.append(replace(first, expression=in_floats(variance)))
        return means + variances

    def size(self, indices: Bindings) -> int:
        return math.prod(len(self.spec.strata[stratum]) for _, stratum in indices)

    def symbol(self, cell: Name) -> Expr:
        symbol = sympy.Symbol(cell.name + (str(list(cell.indices)) if cell.indices else ""))
        self.cells[symbol] = cell
        return symbol

    def roots(self, expression: Expr) -> frozenset[str]:
        names = (self.cells[symbol].name for symbol in expression.free_symbols)
        return frozenset().union(*((TIME,) if name == TIME else self.blocks[name].roots for name in names))

    def uses_state(self, expression: Expr) -> bool:
        return not self.states.isdisjoint(self.roots(expression))

    def is_fixed(self, expression: Expr) -> bool:
        return TIME not in self.roots(expression) and not self.uses_state(expression)

    def free_indices(self, expression: Expr, among: Bindings) -> Bindings:
        used = {index for symbol in expression.free_symbols for index in self.cells[symbol].indices}
        return tuple(binding for binding in among if binding[0] in used)

    def _names(self, statements: Iterable[Statement]) -> set[str]:
        return {self.cells[symbol].name for statement in statements for symbol in statement.expression.free_symbols}

    def needed_by(self, outputs: Iterable[Statement], fixed_too: bool = False) -> list[Statement]:
        """The changing statements that `outputs` rest on, in order."""
        wanted, needed = self._names(outputs), []
        for statement in reversed(self.fixed * fixed_too + self.changing):
            if statement.target in wanted:
                needed.append(statement)
                wanted |= self._names([statement])
        return needed[::-1]

    def reads(self, outputs: list[Statement], name: str) -> bool:
        return name in self._names([*outputs, *self.needed_by(outputs, fixed_too=True)])

    def positions(self, cell: Name, indices: Bindings, block: Block | None = None) -> Iterator[int]:
        """Where `cell` lies in its store, for each combination of `indices` in turn."""
        block = block or self.blocks[cell.name]
        for combination in itertools.product(*(range(len(self.spec.strata[s])) for _, s in indices)):
            chosen = dict(zip((variable for variable, _ in indices), combination, strict=True))
            position = 0
            for index, stratum in zip(cell.indices, block.strata, strict=True):
                label = index if isinstance(index, int) else chosen[index]
                position = position * len(self.spec.strata[stratum]) + label
            yield block.offset + position

    def lower(self, formula: Formula, bound: Bindings) -> Expr:
        """The formula in SymPy, with each sum replaced by the cell that a new statement fills."""
        return to_sympy(formula, lambda leaf: self._sum(leaf, bound) if isinstance(leaf, Sum) else self.symbol(leaf))

    def _allocate(self, name: str, store: str, indices: Bindings, roots: Iterable[str] = ()) -> None:
        strata = tuple(stratum for _, stratum in indices)
        self.blocks[name] = Block(store, self.sizes[store], strata, self.size(indices), tuple(roots))
        self.sizes[store] += self.size(indices)

    def _lay_out(self) -> None:
        spec = self.spec
        for parameter in spec.parameters:
            self._allocate(parameter.name, "p", parameter.indices, [parameter.name])
        for constant in spec.constants:
            self._allocate(constant.name, "p", constant.indices, {constant.name} & self.noisy)
        if spec.scale not in self.blocks:
            self._allocate(GIVEN_SCALE, "p", ())
        roots, estimated = Roots(spec.definitions).of_definitions, {p.name for p in spec.parameters}
        for compartment in (*spec.compartments, *spec.latent):  # initial values lie together, in the order of x
            initial = initial_name(compartment.name)
            self._allocate(compartment.name, "x", compartment.indices, [compartment.name])
            self._allocate(initial, "p", compartment.indices, (estimated | self.noisy).intersection(roots[initial]))
        for tally in self.tallies:
            self._allocate(tally.name, "x", tally.indices, [tally.name])

    def _define(self, definition: Definition) -> None:
        expression = self.lower(definition.formula, definition.indices)
        if definition.name == self.spec.scale:
            given = self.symbol(Name(GIVEN_SCALE))
            expression = Where(Less(0, given), given, expression)
        self._add(Statement(definition.name, definition.indices, expression))

    def _add(self, statement: Statement) -> Expr:
        fixed = self.is_fixed(statement.expression)
        if statement.target not in self.blocks:
            roots = self.roots(statement.expression)
            self._allocate(statement.target, "p" if fixed else "work", statement.loops, roots)
        (self.fixed if fixed else self.changing).append(statement)
        return self.symbol(statement.cell())

    def _sum(self, total: Sum, bound: Bindings) -> Expr:
        summed: Bindings = ()
        body: Formula = total
        while isinstance(body, Sum):
            summed, body = (*summed, (body.variable, body.stratum)), body.body
        term = self.lower(body, bound + summed)
        loops = self.free_indices(term, bound)
        if (key := (term, loops, summed)) not in self._sums:
            term = self._with_weights(term, summed + loops)
            self._sums[key] = self._add(Statement(f"sum {len(self.blocks)}", loops, term, summed))
        return self._sums[key]

    def _with_weights(self, term: Expr, indices: Bindings) -> Expr:
        """Work out a term's fixed factors once, in the order in which the loops will read them."""
        weight = sympy.Mul(*(factor for factor in sympy.Mul.make_args(term) if self.is_fixed(factor)))
        loops = self.free_indices(weight, indices)
        if self.is_fixed(term) or weight.is_Number or (weight.is_Symbol and len(loops) < 2):
            return term
        rest = sympy.Mul(*(factor for factor in sympy.Mul.make_args(term) if not self.is_fixed(factor)))
        return self._add(Statement(f"weight {len(self.blocks)}", loops, weight)) * rest
