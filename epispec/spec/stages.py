"""Expands a staged compartment E into E#1 ... E#k, for an Erlang stay of the same mean. E becomes their sum."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from epispec.errors import InputError, Place
from epispec.spec import limits
from epispec.spec.formula import Call, Formula, Name, Number, walk
from epispec.spec.ordering import in_order
from epispec.spec.scope import Scope
from epispec.spec.types import Action, Definition, Spec, Transition, initial_name


def check_staged_size(scope: Scope, spec: Spec, stages: Mapping[str, int], place: Place) -> None:
    """Every stage has its own copy of the transitions and events that act on its compartment."""
    exits = [(entry, stages.get(entry.source.name, 1) if entry.source else 1) for entry in spec.transitions]
    cells = {
        "compartments": sum(scope.size(entry.indices) * stages.get(entry.name, 1) for entry in spec.compartments),
        "transitions": sum(scope.size(entry.indices) * count for entry, count in exits),
    }
    for section, count in cells.items():
        if count > limits.CELLS:
            message = f"the expanded model has more than {limits.CELLS:,} {section}"
            raise InputError("E102", message, "Use fewer stages or strata.", place)
    copied = [(entry.rate, entry.indices, count) for entry, count in exits]
    copied += [(a.amount, a.indices, stages.get(a.cell.name, 1)) for event in spec.events for a in event.actions]
    for formula, indices, count in copied:
        for _ in range(count - 1):
            scope.count_parts(sum(1 for _ in walk(formula)), lambda _: place)
            scope.count_terms(formula, indices, lambda _: place)


def expand_stages(spec: Spec, stages: Mapping[str, int]) -> Spec:
    staged = {name: count for name, count in stages.items() if count > 1}
    if not staged:
        return spec
    expander, compartments, definitions = _Expander(staged), [], list(spec.definitions)
    for entry in spec.compartments:
        cells = expander.stages_of(entry.cell())
        compartments += [
            replace(entry, name=cell.name, stage_of=entry.name) if entry.name in staged else entry for cell in cells
        ]
        if entry.name in staged:
            definitions.append(Definition(**vars(entry), formula=Call("+", tuple(cells))))
            starts: list[Formula] = [
                Name(initial_name(entry.name), cells[0].indices),
                *[Number(0.0)] * (len(cells) - 1),
            ]
            definitions += [
                Definition(
                    name=initial_name(cell.name), place=entry.place, indices=entry.indices, formula=start, implicit=True
                )
                for cell, start in zip(cells, starts, strict=True)
            ]
    return replace(
        spec,
        compartments=tuple(compartments),
        definitions=in_order(definitions, []),
        transitions=tuple(part for transition in spec.transitions for part in expander.transitions(transition)),
        events=tuple(
            replace(e, actions=tuple(part for a in e.actions for part in expander.actions(a))) for e in spec.events
        ),
        infected=tuple(cell.name for name in spec.infected for cell in expander.stages_of(Name(name))),
    )


class _Expander:
    def __init__(self, staged: Mapping[str, int]) -> None:
        self.staged = staged

    def stages_of(self, cell: Name) -> list[Name]:
        if cell.name not in self.staged:
            return [cell]
        return [Name(f"{cell.name}#{stage}", cell.indices) for stage in range(1, self.staged[cell.name] + 1)]

    def transitions(self, whole: Transition) -> Iterator[Transition]:
        gains = tuple((self.stages_of(cell)[0], step) for cell, step in whole.changes if cell != whole.source)
        if any(cell.name in self.staged and step < 0 and cell != whole.source for cell, step in whole.changes):
            message = f"'change' in '{whole.name}' does not say which stage loses"
            raise InputError("E143", message, "Leave a staged compartment by 'from'.", whole.place)
        if whole.source is None or whole.source.name not in self.staged:
            yield replace(whole, changes=tuple((self.stages_of(cell)[0], step) for cell, step in whole.changes))
            return
        cells, per_head = self.stages_of(whole.source), (whole.rate, Call("inv", (whole.source,)))

        def leaving(name: str, cell: Name, changes: tuple[tuple[Name, int], ...], pace: int) -> Transition:
            return replace(
                whole,
                name=name,
                stage_of=None if name == whole.name else whole.name,
                source=cell,
                changes=((cell, -1), *changes),
                rate=Call("*", (Number(float(pace)), *per_head, cell)),
            )

        for stage, cell in enumerate(cells, 1):
            if whole.any_stage:  # a move to another stratum of the same compartment keeps the stage
                targets = (
                    self.stages_of(to)[(stage - 1) * (to.name == whole.source.name)] for to, _ in whole.changes[1:]
                )
                yield leaving(f"{whole.name}#{stage}", cell, tuple((to, 1) for to in targets), 1)
            elif stage < len(cells):  # each exit adds its share to the pace of the stages before it
                onwards = leaving(f"{whole.name} stage {stage}", cell, ((cells[stage], 1),), len(cells))
                yield replace(onwards, between_stages=True)
            else:
                yield leaving(whole.name, cell, gains, len(cells))

    def actions(self, action: Action) -> Iterator[Action]:
        """Nobody's progress is lost: a move within a compartment keeps the stage, and a set changes the first ones."""
        cells, targets = self.stages_of(action.cell), self.stages_of(action.target) if action.target else [None]
        for stage, cell in enumerate(cells):
            keeps_stage = action.target is not None and action.target.name == action.cell.name
            amount = action.amount
            if len(cells) > 1 and not action.moves:
                later = Call("+", (Number(0.0), *cells[stage + 1 :], Number(0.0)))
                left = Call("max", (Call("+", (amount, Call("neg", (later,)))), Number(0.0)))
                # A negative amount stays so, to be refused as it is without stages.
                amount = Call("min", (cell, left)) if stage else Call("+", (left, Call("min", (amount, Number(0.0)))))
            yield replace(action, cell=cell, target=targets[stage * keeps_stage], amount=amount)
