"""Which of a forecast's values describe the population, and so hold from the start and not from the last row on."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from epispec.model import Model
from epispec.model.loading import spec_of

if TYPE_CHECKING:
    from epispec.spec.types import Spec


def values_from_start(model: Model, values: Mapping[str, float]) -> dict[str, float]:
    """N, whatever changes it, the spec's `settings`, and the names that only the initial counts use."""
    names = {"N", *(_names_of_start(spec_of(model)) if values.keys() - {"N"} else ())}
    scale = model.scale(model.values())
    return {
        name: value
        for name, value in values.items()
        if name.partition("[")[0].strip() in names
        or not math.isclose(model.scale(model.overridden({name: value}).values()), scale)
    }


def _names_of_start(spec: "Spec") -> set[str]:
    from epispec.spec.formula import Name
    from epispec.spec.ordering import Roots
    from epispec.spec.types import initial_name

    later = [
        *(transition.rate for transition in spec.transitions),
        *(own.formula for event in spec.events for own in event.timing),
        *(formula for latent in spec.latent for formula in (latent.drift, latent.sd)),
        *(own.outliers for own in spec.observations if own.outliers),
        *(action.amount for event in spec.events for action in event.actions),
        *(noise.intensity.formula for noise in spec.noise),
        *(argument for observation in spec.observations for argument in observation.arguments),
    ]
    at_start = [Name(spec.scale), *(Name(initial_name(own.name)) for own in (*spec.compartments, *spec.latent))]
    roots, short_of_scale = Roots(spec.definitions), Roots(own for own in spec.definitions if own.name != spec.scale)
    only_at_start = set[str]().union(*map(roots.of, at_start)).difference(*map(short_of_scale.of, later))
    return {*only_at_start, spec.scale, *spec.settings}
