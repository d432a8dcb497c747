"""Finds the values that a user names, and checks those that the user sets."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from epispec.errors import InputError, listed, log, quoted, suggest
from epispec.model.metadata import Metadata, Value
from epispec.spec.ranges import out_of_range


def places_of(name: str, *sections: Mapping[str, Value]) -> list[int]:
    """Where a user's `beta`, `beta[child]` or all the cells of a stratified `beta` lie in p; empty if unknown."""
    family, compact = name.partition("[")[0].strip(), name.replace(", ", ",").strip()
    for section in sections:
        if family in section:
            return [at for cell, at in section[family].cells.items() if compact in (family, cell)]
    return []


def settable_places(
    metadata: Metadata, compartments: Sequence[str], bounds: np.ndarray, name: str, value: float
) -> list[int]:
    scale_at = metadata.given_scale_at
    places = (
        [scale_at] if name == "N" and scale_at is not None else places_of(name, metadata.parameters, metadata.constants)
    )
    if not places:
        parameters = [cell for parameter in metadata.parameters.values() for cell in parameter.cells]
        known = [*parameters, *metadata.constants, *["N"] * (scale_at is not None)]
        hint = suggest(name, known, f"You can set {listed(known)}.")
        if name in compartments:
            hint = f"In the spec, give its initial count as a constant, such as {name}0, and set that."
        raise InputError("E201", f"{quoted(name)} is not a parameter, a constant or N", hint)
    if places == [scale_at] and value <= 0:
        raise InputError("E202", f"N cannot be {value:g}", "Give a positive number.")
    if places[0] < len(bounds):
        lower, upper = bounds[places[0]]
        if not lower <= value <= upper:
            message = f"{name} = {value:g} lies outside its bounds, {lower:g} to {upper:g}"
            raise InputError("E202", message, "Choose a value inside them, or widen 'bounds' in the spec.")
    return places


def check_ranges(metadata: Metadata, before: np.ndarray, after: np.ndarray, ranged: np.ndarray, advice: str) -> None:
    """Of values that the user set, which turned p from `before` to `after`."""
    for _, message, hint in out_of_range(metadata.ranges, ranged.tolist()):
        raise InputError("E202", f"with these values {message}", f"{advice} {hint}")
    for observation in metadata.observations.values():
        for name in observation.delay.fixed_by if observation.delay else ():
            if np.any((before != after)[places_of(name, metadata.constants)]):
                message = f"{name} picks the number of stages in the delay of '{observation.name}', so it cannot be set"
                raise InputError("E202", message, "Change it in the spec.")
        if observation.weekday and not after[observation.weekday.factors.at :][:7].any():
            raise InputError("E202", f"{observation.weekday.factors.name} is 0 on every day", "They average 1.")


def check_start(
    compartments: Sequence[str], counts: np.ndarray, scale: float, should_add_up: bool, advice: str
) -> None:
    for name, count in zip(compartments, counts, strict=True):
        if not 0 <= count < math.inf:
            message = f"with these values {name} starts at {count:g}"
            raise InputError("E202", message, f"{advice} A count must be zero or more.")
    if not 0 < scale < math.inf:
        raise InputError("E202", f"with these values N is {scale:g}", "It must be positive.")
    if should_add_up and not math.isclose(counts.sum(), scale):
        log.warning(
            f"N is now {scale:g}, but the initial counts still add up to {counts.sum():g}. "
            "To make them follow N, give 'population' in the spec and write a count as 'N - 10'."
        )
