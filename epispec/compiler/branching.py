"""A model's twin for the ODE solver, in which the solver sets the branch of each comparison on the counts.

Every such comparison becomes `gap > 0`, and then a weight in `p`: 1 where it holds, 0 where it does not, and in between
for a path that slides along the threshold. The gaps follow the rates, as further outputs of the same functions.
"""

from dataclasses import replace

import sympy

from epispec.compiler.emit import emit_module
from epispec.compiler.program import Program, Statement
from epispec.compiler.symbolic import Both, Comparison, Condition, Either, Expr, Less, Negated, Where
from epispec.spec.formula import Name
from epispec.spec.types import TIME, Bindings, Spec

_MOST_NESTED = 4  # choices within one comparison; each doubles it


def _mixed(weight: Expr, then: Expr, otherwise: Expr) -> Expr:
    """A branch without weight may be 0/0."""
    return sympy.Add(
        *(
            share * (branch if branch.is_Atom else Where(Less(0, share), branch, 0))
            for share, branch in ((weight, then), (1 - weight, otherwise))
        )
    )


class _BranchedProgram(Program):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.weights_at = self.sizes["p"]
        self.gaps: list[Statement] = []
        self._weights: dict[tuple[Expr, Bindings], Expr] = {}
        self._written = {statement.target: statement for statement in self.needed_by([*self.rates, *self.latent])}
        self._choosing: set[str] = set()  # the definitions that rest on a threshold
        for at, statement in enumerate(self.changing):
            if statement.target in self._written:
                self.changing[at] = branched = self._branched(statement)
                if not statement.summed and (branched != statement or self._reads_choice(statement.expression)):
                    self._choosing.add(statement.target)
        self.latent = [*map(self._branched, self.latent)]
        self.rates = [*map(self._branched, self.rates), *self.gaps]

    def _reads_choice(self, expression: Expr) -> list[Expr]:
        return [symbol for symbol in expression.free_symbols if self.cells[symbol].name in self._choosing]

    def _branched(self, statement: Statement) -> Statement:
        return replace(statement, expression=self._weighted(statement.expression, statement.loops + statement.summed))

    def _weighted(self, expression: Expr, bound: Bindings) -> Expr:
        if not expression.has(Where) or not self.uses_state(expression):
            return expression
        if isinstance(expression, Where) and self.uses_state(expression.args[0]):
            condition, *branches = expression.args
            return _mixed(self._weight(condition, bound), *(self._weighted(branch, bound) for branch in branches))
        return expression.func(*(self._weighted(part, bound) for part in expression.args))

    def _weight(self, condition: Condition, bound: Bindings, depth: int = 0) -> Expr:
        if not self.uses_state(condition):
            return Where(condition, 1, 0)
        if isinstance(condition, Negated):
            return 1 - self._weight(condition.args[0], bound, depth)
        if isinstance(condition, Both | Either):
            first, second = (self._weight(part, bound, depth) for part in condition.args)
            return first * second if isinstance(condition, Both) else 1 - (1 - first) * (1 - second)
        # A flag, as in `lockdown == 1`, stands for the threshold that sets it.
        opened = self._written_out(condition)
        choices = [own for own in sympy.preorder_traversal(opened) if self._is_choice(own)]
        if choices and len(choices) + depth <= _MOST_NESTED:
            inner, *branches = choices[0].args
            taken = (self._weight(opened.xreplace({choices[0]: branch}), bound, depth + 1) for branch in branches)
            return _mixed(self._weight(inner, bound, depth + 1), *taken)
        return self._weight_of_comparison(condition, bound)

    def _is_choice(self, part: Expr) -> bool:
        return isinstance(part, Where) and self.uses_state(part.args[0])

    def _written_out(self, expression: Expr) -> Expr:
        for _ in range(_MOST_NESTED):
            expression = expression.xreplace({own: self._value_of(own) for own in self._reads_choice(expression)})
        return expression

    def _value_of(self, symbol: Expr) -> Expr:
        statement = self._written[self.cells[symbol].name]
        labels = dict(zip(statement.cell().indices, self.cells[symbol].indices, strict=True))
        cells = {own: self.cells[own] for own in statement.expression.free_symbols}
        return statement.expression.xreplace(
            {
                own: self.symbol(Name(cell.name, tuple(labels.get(i, i) for i in cell.indices)))
                for own, cell in cells.items()
            }
        )

    def _weight_of_comparison(self, comparison: Comparison, bound: Bindings) -> Expr:
        (left, right), sign = comparison.args, comparison.sign
        if sign in ("==", "!="):
            count = left + right
            if 0 not in (left, right) or not self._is_never_negative(count):  # a path is equal only for an instant
                return Where(comparison, 1, 0)
            left, right, sign = count, sympy.S.Zero, "<=" if sign == "==" else ">"
        gap = self._weighted(left - right if sign in (">", "<=") else right - left, bound)
        loops = self.free_indices(gap, bound)
        if (gap, loops) not in self._weights:
            statement = Statement(f"threshold {len(self.gaps) + 1}", loops, gap)
            self._allocate(statement.target, "p", loops)
            self._weights[gap, loops] = self.symbol(statement.cell())
            self.gaps.append(statement)
        return self._weights[gap, loops] if sign in (">", "<") else 1 - self._weights[gap, loops]

    def _is_never_negative(self, expression: Expr) -> bool:
        if expression.is_Symbol and (statement := self._written.get(self.cells[expression].name)):
            return self._is_never_negative(statement.expression)
        if expression.is_Symbol:
            return self.cells[expression].name in {*self.compartments, self.spec.scale}
        if expression.is_Add or expression.is_Mul or expression.is_Pow:
            return all(map(self._is_never_negative, expression.args[: 1 if expression.is_Pow else None]))
        return bool(expression.is_Number and expression >= 0)


def branched_module(spec: Spec) -> str:
    """Empty if no rate, drift or sd compares the state with anything."""
    program = _BranchedProgram(spec)
    if not program.gaps:
        return ""
    is_timed = any(TIME in program.roots(gap.expression) for gap in program.gaps)
    return emit_module(program) + f"\nWEIGHTS_AT, GAPS_USE_TIME = {program.weights_at}, {is_timed}\n"
