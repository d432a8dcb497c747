"""Turns reactions into transitions."""

import math
from collections import defaultdict
from typing import Any

from epispec.errors import InputError, listed
from epispec.sbml.algebra import inner, is_call, operands, product, total
from epispec.sbml.draft import Draft, Reaction
from epispec.sbml.symbols import Symbols
from epispec.spec.formula import Formula, Name, Number, walk


def add_transitions(symbols: Symbols) -> None:
    draft, idle, split, one_way = symbols.draft, [], [], []
    for id, reaction in symbols.reactions.items():
        name, changes, rate = symbols.name_of[id], _changes(symbols, reaction), symbols.rate(reaction)
        if not changes:
            idle.append(id)
        elif reaction.getReversible() and _subtracts_state(draft, rate):
            forward, backward = _directions(symbols, reaction, rate)
            undone = {species: -step for species, step in changes.items()}
            draft.transitions[name] = Reaction(changes, forward)
            draft.transitions[symbols.names.fresh(f"{name}_reverse")] = Reaction(undone, backward)
            split.append(id)
        else:
            draft.transitions[name] = Reaction(changes, rate)
            one_way += [id] * reaction.getReversible()
    for ids, what in (
        (idle, "Reactions that change no species are left out"),
        (split, "Reversible reactions are split into two directions at the minus sign of their laws"),
        (one_way, "Reversible reactions whose laws have no reverse term run forwards only"),
    ):
        if ids:
            draft.warnings.append(f"{what}: {listed(ids)}.")


def _changes(symbols: Symbols, reaction: Any) -> dict[str, int]:
    net: dict[str, float] = defaultdict(float)
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            species = symbols.species[reference.getSpecies()]
            if not species.getBoundaryCondition():
                net[species.getId()] += sign * symbols.stoichiometry(reference) * symbols.conversion_factor(species)
    for id, step in net.items():
        if not (math.isfinite(step) and math.isclose(step, round(step), rel_tol=1e-12)):
            message = f"'{reaction.getId()}' changes '{id}' by {step:g}: non-integer stoichiometry is not supported"
            symbols.document.refuse("E505", reaction, message, "Scale the reaction so that it moves whole numbers.")
    return {symbols.name_of[id]: round(step) for id, step in net.items() if step}


def _is_negative(term: Formula) -> bool:
    signs = (is_call(part, "neg") or (isinstance(part, Number) and part.value < 0) for part in operands(term, "*"))
    return sum(signs) % 2 == 1


def _unsigned(term: Formula) -> Formula:
    factors = (inner(part) if is_call(part, "neg") else part for part in operands(term, "*"))
    return product(*(Number(abs(part.value)) if isinstance(part, Number) else part for part in factors))


def _subtracts_state(draft: Draft, rate: Formula) -> bool:
    """Whether the law has a difference that depends on the species. Without one it has no reverse term."""
    formulas = [rate, *(draft.definitions[name] for name in draft.reach(rate) if name in draft.definitions)]
    sums = (part for formula in formulas for part in walk(formula) if is_call(part, "+"))
    return any(any(map(_is_negative, operands(part, "+"))) and draft.state_in(part) for part in sums)


def _directions(symbols: Symbols, reaction: Any, rate: Formula) -> tuple[Formula, Formula]:
    """Splits `c * (forward - backward)`. A law gives only the net rate, so any other shape would be a guess."""
    draft, factors = symbols.draft, operands(rate, "*")
    signed = [at for at, factor in enumerate(factors) if _subtracts_state(draft, factor)]
    if len(signed) == 1:
        before, terms, after = factors[: signed[0]], operands(factors[signed[0]], "+"), factors[signed[0] + 1 :]
        gain = total(*(_unsigned(term) for term in terms if not _is_negative(term)))
        loss = total(*(_unsigned(term) for term in terms if _is_negative(term)))
        sides = ((gain, reaction.getListOfReactants()), (loss, reaction.getListOfProducts()))
        if all(_is_driven_by(symbols, part, references) for part, references in sides):
            return product(*before, gain, *after), product(*before, loss, *after)
    message = f"the law of the reversible reaction '{reaction.getId()}' is not a forward rate minus a backward rate"
    hint = 'Write it as two reactions; or set reversible="false" if its rate is never negative.'
    raise InputError("E505", message, hint, symbols.document.place(reaction))


def _is_driven_by(symbols: Symbols, part: Formula, references: Any) -> bool:
    """Whether one direction's share of the law depends on something that this direction uses up."""
    draft, species = symbols.draft, [symbols.species[reference.getSpecies()] for reference in references]
    used_up = [Name(symbols.name_of[each.getId()]) for each in species if not each.getBoundaryCondition()]
    driven = not used_up or any(each.name in draft.reach(part) for each in used_up)
    return driven and part != Number(0.0) and not _subtracts_state(draft, part)
