"""Statements as the lines of a generated function, with or without their derivatives.

Derivatives go forward by the chain rule: SymPy differentiates each statement by the cells that it reads,
and the generated code carries `count` directions at once. So nothing is inlined, and loops stay loops.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

import sympy

from epispec.compiler.printers import Identifiers, PythonPrinter
from epispec.compiler.program import Block, Program, Statement
from epispec.compiler.symbolic import Expr, partial_derivatives, singular_arguments
from epispec.spec.formula import Name
from epispec.spec.types import TIME, Bindings


class Writer:
    """Writes the bodies of one module's functions."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.identifier = Identifiers()
        for name in program.blocks:  # the user's names get first pick
            self.identifier(name)
        self._python = PythonPrinter(lambda symbol: self._read(program.cells[symbol])).doprint
        self._lines: list[str] = []
        self._depth = 0
        self._seeds: frozenset[str] = frozenset()
        self._guarded = False

    def derived(self, seeds: Iterable[str] = ()) -> list[str]:
        """Fills the part of p that follows from the parameters and constants."""
        self._begin(self.program.fixed, seeds)
        for statement in self.program.fixed:
            self._statement(statement, self.program.blocks[statement.target])
        return self._lines

    def outputs(self, outputs: list[Statement], seeds: Iterable[str] = ()) -> list[str]:
        """Fills `out`, and with `seeds` also `dout`: the derivatives along changes in those names."""
        needed = self.program.needed_by(outputs)
        self._begin([*needed, *outputs], seeds, outputs)
        for statement in needed:
            self._statement(statement, self.program.blocks[statement.target])
        offset = 0
        for statement in outputs:
            strata, size = tuple(s for _, s in statement.loops), self.program.size(statement.loops)
            self._statement(statement, Block("out", offset, strata, size, frozenset()))
            offset += size
        return self._lines or ["pass"]

    def _begin(self, statements: list[Statement], seeds: Iterable[str], outputs: Sequence[Statement] = ()) -> None:
        """Start a body by naming what its statements read."""
        program = self.program
        self._lines, self._seeds = [], frozenset(seeds)
        self._guarded = any(self._may_be_undefined(statement.expression) for statement in statements)
        symbols = {symbol for statement in statements for symbol in statement.expression.free_symbols}
        symbols |= {statement.source for statement in statements if statement.source and self._guarded}
        read = {program.cells[symbol].name for symbol in symbols}
        written = {statement.target for statement in statements[: len(statements) - len(outputs)]}
        for name, block in program.blocks.items():
            if block.strata and name in read | written:
                self._line(f"{self.identifier(name)} = {block.store}[{block.offset}:{block.offset + block.size}]")
            elif name in read - written:
                self._line(f"{self.identifier(name)} = {block.store}[{block.offset}]")

    def _may_be_undefined(self, expression: Expr) -> bool:
        """Whether an empty compartment can give 0/0 or an infinite slope."""
        return any(map(self.program.uses_state, singular_arguments(expression)))

    def _line(self, text: str) -> None:
        self._lines.append("    " * self._depth + text)

    @contextmanager
    def _loops(self, indices: Bindings, directions: bool = False) -> Iterator[None]:
        ranges = [(self.identifier(v, "index"), str(len(self.program.spec.strata[s]))) for v, s in indices]
        for variable, stop in ranges + [("k", "count")] * directions:
            self._line(f"for {variable} in range({stop}):")
            self._depth += 1
        yield
        self._depth -= len(ranges) + directions

    def _position(self, cell: Name, block: Block, offset: int) -> str:
        terms, stride = [], block.size
        for index, stratum in zip(cell.indices, block.strata, strict=True):
            stride //= len(self.program.spec.strata[stratum])
            if isinstance(index, int):
                offset += stride * index
            else:
                terms.append(f"{stride}*" * (stride > 1) + self.identifier(index, "index"))
        return " + ".join(([str(offset)] if offset or not terms else []) + terms)

    def _read(self, cell: Name) -> str:
        if cell.name == TIME:
            return "t"
        block, name = self.program.blocks[cell.name], self.identifier(cell.name)
        return f"{name}[{self._position(cell, block, 0)}]" if block.strata else name

    def _tangent(self, cell: Name, block: Block) -> str:
        row = self._position(cell, block, block.offset)
        start = {"0": "", "1": "count + "}.get(row, f"({row})*count + " if " " in row else f"{row}*count + ")
        return f"d{block.store}[{start}k]"

    def _statement(self, statement: Statement, block: Block) -> None:
        cell = statement.cell()
        target = f"out[{self._position(cell, block, block.offset)}]" if block.store == "out" else self._read(cell)
        value = self._python(statement.expression)
        if statement.source and self._guarded:
            value = f"_zero_if_empty({value}, {self._python(statement.source)})"
        if statement.expression.is_Integer:
            value += ".0" * value.lstrip("-").isdigit()
        comment = f"  # {statement.target}" if block.store == "out" else ""
        carried = bool(self._seeds) and (block.store == "out" or not self._seeds.isdisjoint(block.roots))
        if statement.summed:
            with self._loops(statement.loops):
                self._line(f"{target} = 0.0")
                if carried:
                    self._derivative(cell, block, sympy.S.Zero, "=")
        # Summed indices go outermost: the innermost loop then has no chain of additions, and vectorises.
        with self._loops(statement.summed + statement.loops):
            operator = "+=" if statement.summed else "="
            self._line(f"{target} {operator} {value}{comment}")
            if carried:
                self._derivative(cell, block, statement.expression, operator)
        if block.store == "p" and not block.strata:
            self._line(f"p[{block.offset}] = {target}")

    def _derivative(self, cell: Name, block: Block, expression: Expr, operator: str) -> None:
        program = self.program
        varying = [s for s in sorted(expression.free_symbols, key=str) if self._seeds & program.roots(s)]
        terms = []
        for symbol, partial in partial_derivatives(expression, varying).items():
            read = program.cells[symbol]
            slope = self._python(partial)
            if self._guarded or not partial.is_Atom:
                name = self.identifier("by " + " ".join(map(str, (read.name, *read.indices))), "slope")
                self._line(f"{name} = _finite({slope})" if self._guarded else f"{name} = {slope}")
                slope = name
            terms.append(f"{slope}*" * (slope != "1") + self._tangent(read, program.blocks[read.name]))
        with self._loops((), directions=True):
            self._line(f"{self._tangent(cell, block)} {operator} {' + '.join(terms) or '0.0'}")
