"""The jump of every transition, cell by cell, and the conservation laws that follow."""

import math

from sympy import QQ
from sympy.polys.matrices import DomainMatrix

from epispec.compiler.program import Program

Sparse = dict[int, int]  # compartment: coefficient


def jump_vectors(program: Program) -> list[Sparse]:
    jumps: list[Sparse] = []
    for transition in program.spec.transitions:
        family: list[Sparse] = [{} for _ in range(program.size(transition.indices))]
        for cell, step in transition.changes:
            for jump, position in zip(family, program.positions(cell, transition.indices), strict=True):
                jump[position] = jump.get(position, 0) + step
        jumps += [{position: step for position, step in jump.items() if step} for jump in family]
    return jumps


def sources(program: Program) -> list[int]:
    """Each transition's `from`, or -1."""
    found: list[int] = []
    for transition in program.spec.transitions:
        cell, indices = transition.source, transition.indices
        found += program.positions(cell, indices) if cell else [-1] * program.size(indices)
    return found


def conservation_laws(jumps: list[Sparse], compartments: int) -> list[Sparse]:
    """A basis, in whole numbers, of the weighted totals that no jump changes."""
    rows = {row: {at: QQ(step) for at, step in jump.items()} for row, jump in enumerate(jumps) if jump}
    basis = DomainMatrix(rows, (len(jumps), compartments), QQ).nullspace().to_sparse().rep
    laws = []
    for _, law in sorted(basis.items()):
        multiple = math.lcm(*(int(weight.denominator) for weight in law.values()))
        whole = {at: int(law[at] * multiple) for at in sorted(law)}
        divisor = math.gcd(*whole.values()) * (1 if next(iter(whole.values())) > 0 else -1)
        laws.append({at: weight // divisor for at, weight in whole.items()})
    return laws
