"""Turns reactions into transitions."""

import math
from typing import Any

from epispec.errors import listed
from epispec.sbml.algebra import ZERO, call, inner, is_call, negated, operands, product, total
from epispec.sbml.draft import Draft, Reaction
from epispec.sbml.negative_rates import turning_negative
from epispec.sbml.symbols import Symbols
from epispec.spec.formula import Formula, Name, Number, walk


def add_transitions(symbols: Symbols) -> list[str]:
    """Returns the names of the reversible reactions whose laws do not show their two directions."""
    draft, idle, split, whole = symbols.draft, [], [], []
    for id, reaction in symbols.reactions.items():
        name, changes, rate = symbols.name_of[id], _changes(symbols, reaction), symbols.rate(reaction)
        if not changes:
            idle.append(id)
            continue
        draft.transitions[name] = Reaction(changes, rate)
        if reaction.getReversible() and (directions := _directions(symbols, reaction, rate)):
            _split(symbols, name, *directions)
            split.append(id)
        elif reaction.getReversible():
            whole.append(name)
    _warn(draft, "Reactions that change no species are left out", idle)
    _warn(draft, "Reversible reactions are split into two directions at the minus sign of their laws", split)
    return whole


def split_net_rates(symbols: Symbols, reversible: list[str]) -> None:
    """Each runs forwards while its rate is positive, and backwards while it is negative."""
    draft = symbols.draft
    declared = [name for name in reversible if _subtracts_state(draft, draft.transitions[name].rate)]
    names = list(dict.fromkeys([*declared, *turning_negative(draft)]))
    one_way = [name for name in reversible if name not in names]
    for name in names:
        # Counts stay outside, where they show that the rate vanishes with `from`.
        factors = operands(draft.transitions[name].rate, "*")
        counts = [factor for factor in factors if isinstance(factor, Name) and factor.name in draft.compartments]
        rest = product(*(factor for factor in factors if factor not in counts))
        # At a tie max has the law's slope and min has none, so the two add up to the law's.
        forward, backward = call("max", rest, ZERO), negated(call("min", rest, ZERO))
        _split(symbols, name, product(*counts, forward), product(*counts, backward))
    _warn(draft, "Reversible reactions whose laws have no reverse term run forwards only", one_way)
    if names:
        draft.warnings.append(
            f"Reactions whose laws are net rates run backwards while those are negative: {listed(names)}. The ODE is "
            "exact. But a net rate hides flows that cancel, so random simulators and lna leave out the noise of those. "
            "To include it, write each flow as a reaction."
        )


def add_idle_transition(symbols: Symbols) -> None:
    """A spec needs a compartment and a transition, and a model of rate rules alone has none to give."""
    draft, empty, idle = symbols.draft, symbols.names.fresh("unused"), symbols.names.fresh("never")
    draft.compartments[empty], draft.transitions[idle] = ZERO, Reaction({empty: 1}, ZERO)
    draft.warnings.append(
        f"No reaction changes a species, so nothing in the model is random. A spec needs a transition, so it has "
        f"'{idle}', at the rate 0, into the empty compartment '{empty}'. Simulate it with --method ode."
    )


def _split(symbols: Symbols, name: str, forward: Formula, backward: Formula) -> None:
    transitions = symbols.draft.transitions
    changes = transitions[name].changes
    undone = {species: -step for species, step in changes.items()}
    transitions[name] = Reaction(changes, forward)
    transitions[symbols.names.fresh(f"{name}_reverse")] = Reaction(undone, backward)


def _warn(draft: Draft, what: str, ids: list[str]) -> None:
    if ids:
        draft.warnings.append(f"{what}: {listed(ids)}.")


def _changes(symbols: Symbols, reaction: Any) -> dict[str, int]:
    net = symbols.steps(reaction)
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


def _directions(symbols: Symbols, reaction: Any, rate: Formula) -> tuple[Formula, Formula] | None:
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
    return None


def _is_driven_by(symbols: Symbols, part: Formula, references: Any) -> bool:
    """Whether one direction's share of the law depends on something that this direction uses up."""
    draft, species = symbols.draft, [symbols.species[reference.getSpecies()] for reference in references]
    used_up = [Name(symbols.name_of[each.getId()]) for each in species if not each.getBoundaryCondition()]
    driven = not used_up or any(each.name in draft.reach(part) for each in used_up)
    return driven and part != Number(0.0) and not _subtracts_state(draft, part)
