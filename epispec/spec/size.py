"""Tells a spec whose module is quick to generate from one whose module may not be."""

import math

from epispec.spec.formula import walk
from epispec.spec.types import Spec

# A formula's derivatives can grow as the square of its parts, and a module's tables as the square of the cells.
_FEW_PARTS = 300
_FEW_CELLS = 1_000
_FEW_CHARACTERS = 100_000


def is_small(spec: Spec) -> bool:
    actions = [action for event in spec.events for action in event.actions]
    formulas = [
        *(definition.formula for definition in spec.definitions),
        *(transition.rate for transition in spec.transitions),
        *(action.amount for action in actions),
        *(argument for observation in spec.observations for argument in observation.arguments),
        *(formula for latent in spec.latent for formula in (latent.drift, latent.sd)),
    ]
    tallies = [tally for observation in spec.observations for tally in observation.tallies]
    entries = [
        *spec.parameters,
        *spec.constants,
        *spec.definitions,
        *spec.transitions,
        *spec.observations,
        *spec.latent,
        *tallies,
    ]
    families = [*(entry.indices for entry in entries), *(action.indices for action in actions)]
    return (
        sum(1 for formula in formulas for _ in walk(formula)) <= _FEW_PARTS
        and sum(math.prod(len(spec.strata[stratum]) for _, stratum in indices) for indices in families) <= _FEW_CELLS
        and sum(map(len, (spec.text, *spec.tables.values()))) <= _FEW_CHARACTERS
    )
