"""How rates depend on time: where they can jump or kink, and which of their parts vary smoothly."""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy

from epispec.compiler.program import Program, Statement
from epispec.compiler.symbolic import (
    Absolute,
    Comparison,
    Condition,
    Expr,
    Floor,
    Less,
    Lookup,
    Maximum,
    Minimum,
    Remainder,
    Where,
)
from epispec.spec.types import TIME


@dataclass(frozen=True)
class Timing:
    switches: list[Statement]  # whole numbers that change exactly where a rate changes branch
    forcings: list[Statement]  # the smoothly varying parts that involve no compartment
    smooth: bool  # whether a rate varies between switches


def find_timing(program: Program) -> Timing:
    moving = [*program.rates, *program.latent]
    statements = [*program.needed_by(moving), *moving]
    varying = {TIME}
    switches: dict[Expr, Statement] = {}
    forcings: dict[Expr, Statement] = {}

    def is_timed(part: Expr) -> bool:
        return TIME in program.roots(part) and not program.uses_state(part)

    def varies(part: Expr) -> bool:
        if part.is_Symbol:
            return program.cells[part].name in varying
        if isinstance(part, Lookup):
            return bool(part.args[2])
        return not (isinstance(part, Comparison | Floor) and is_timed(part)) and any(map(varies, part.args))

    def forcings_in(part: Expr) -> Iterator[Expr]:
        if is_timed(part) and not isinstance(part, Condition):
            yield from [part] if varies(part) and not part.is_Symbol else []
        elif not is_timed(part):
            for argument in part.args:
                yield from forcings_in(argument)

    smooth = False
    for statement in statements:
        if TIME not in program.roots(statement.expression):
            continue
        indices = statement.loops + statement.summed
        for part in sympy.preorder_traversal(statement.expression):
            if (switch := _switch(part)) is not None and is_timed(part):
                switches[switch] = Statement("switch", program.free_indices(switch, indices), switch)
        for forcing in forcings_in(statement.expression):
            forcings[forcing] = Statement("forcing", program.free_indices(forcing, indices), forcing)
        if varies(statement.expression):
            smooth |= statement in program.rates
            varying.update([] if statement in moving else [statement.target])
    return Timing(list(switches.values()), list(forcings.values()), smooth)


def _switch(part: Expr) -> Expr | None:
    if isinstance(part, Comparison):
        return Where(part, 1, 0)
    if isinstance(part, Floor):
        return part
    if isinstance(part, Remainder):
        return Floor(part.args[0] / part.args[1])
    if isinstance(part, Minimum | Maximum):
        return Where(Less(*part.args), 1, 0)
    if isinstance(part, Absolute):
        return Where(Less(part.args[0], 0), 1, 0)
    return None
