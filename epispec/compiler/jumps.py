"""The jump of every transition, cell by cell, and the conservation laws that follow."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

from sympy import QQ
from sympy.polys.matrices import DomainMatrix

from epispec.compiler.program import Block, Program
from epispec.errors import InputError
from epispec.spec import limits
from epispec.spec.formula import Name
from epispec.spec.types import Bindings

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


def tally_cells(program: Program) -> list[tuple[list[int], int | None]]:
    """For each tally: the transitions that it counts, and the observation whose periods reset it, if any."""
    blocks: dict[str, list[Block]] = {}  # a transition that acts on every stage has one for each
    offset = 0
    for transition in program.spec.transitions:
        block = Block(
            "out", offset, tuple(s for _, s in transition.indices), program.size(transition.indices), frozenset()
        )
        if not transition.between_stages:
            blocks.setdefault(transition.family, []).append(block)
        offset += block.size
    found: list[tuple[list[int], int | None]] = []
    first = 0
    for observation in program.spec.observations:
        for tally in observation.tallies:
            own, size = blocks[tally.transition.name], program.size(tally.indices)
            counted = [[at for block in own for at in range(block.offset, block.offset + block.size)]] * size
            if tally.transition.indices:
                counted = [
                    *map(list, zip(*(program.positions(tally.transition, tally.indices, b) for b in own), strict=True))
                ]
            each = size // program.size(observation.indices)
            found += [(cells, first + at // each if tally.resets else None) for at, cells in enumerate(counted)]
        first += program.size(observation.indices)
    return found


def event_cells(program: Program) -> list[dict[str, Any]]:
    """For each event, where its time lies in p, the cells that it acts on, and where it moves them."""
    found: list[dict[str, Any]] = []
    for event in program.spec.events:
        cells = [at for action in event.actions for at in program.positions(action.cell, action.indices)]
        found.append({"time_at": program.blocks[event.time.name].offset, "cells": cells})
        for key, definition in (("every_at", event.every), ("until_at", event.until)):
            found[-1] |= {key: program.blocks[definition.name].offset} if definition else {}
        if event.actions[0].moves:
            found[-1]["targets"] = [
                at for a in event.actions if a.target for at in program.positions(a.target, a.indices)
            ]
    return found


def spanning_vectors(program: Program) -> list[Sparse]:
    """Few and short vectors that span the moves of transitions and events: each family's last, and the differences."""
    spec = program.spec
    families = [(transition.changes, transition.indices) for transition in spec.transitions]
    for action in (action for event in spec.events for action in event.actions):
        families.append((((action.cell, -1), *([(action.target, 1)] if action.target else [])), action.indices))
    vectors: dict[frozenset[tuple[int, int]], None] = {}
    varying: dict[tuple[tuple[tuple[Name, int], ...], Bindings], None] = {}
    for changes, indices in families:
        last = _added_up((_last_position(program, cell), step) for cell, step in changes)
        vectors[last] = None
        varying[tuple(own for own in changes if any(isinstance(i, str) for i in own[0].indices)), indices] = None
    for changes, indices in varying:
        steps, back = [step for _, step in changes], [(_last_position(program, cell), -step) for cell, step in changes]
        for positions in zip(*(program.positions(cell, indices) for cell, _ in changes), strict=True):
            vectors[_added_up([*zip(positions, steps, strict=True), *back])] = None
    return [dict(vector) for vector in vectors]


def _added_up(steps: Iterable[tuple[int, int]]) -> frozenset[tuple[int, int]]:
    totals: Counter[int] = Counter()
    for position, step in steps:
        totals[position] += step
    return frozenset((position, step) for position, step in totals.items() if step)


def _last_position(program: Program, cell: Name) -> int:
    """Where each of its index variables has the last label."""
    sizes = (len(program.spec.strata[stratum]) for stratum in program.blocks[cell.name].strata)
    labels = tuple(
        size - 1 if isinstance(index, str) else index for index, size in zip(cell.indices, sizes, strict=True)
    )
    return next(program.positions(Name(cell.name, labels), ()))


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
        if max(map(abs, laws[-1].values())) > limits.LAW_WEIGHT:
            message = f"the jumps conserve a total that has a weight above {limits.LAW_WEIGHT:g}"
            raise InputError("E102", message, "Use smaller numbers under 'change'.")
    return laws
