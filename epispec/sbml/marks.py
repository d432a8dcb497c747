"""An annotation that carries what SBML does not say of a parameter: that it is known, or its bounds."""

import math
from contextlib import suppress
from typing import Any

NAMESPACE = "urn:epispec:sbml:1"
USUAL_BOUNDS = (0.0, math.inf)


def mark_known(parameter: Any) -> None:
    parameter.setAnnotation(f'<known xmlns="{NAMESPACE}"/>')


def mark_bounds(parameter: Any, bounds: tuple[float, float]) -> None:
    if bounds != USUAL_BOUNDS:
        parameter.setAnnotation(f'<bounds xmlns="{NAMESPACE}" lower="{bounds[0]:.15g}" upper="{bounds[1]:.15g}"/>')


def is_known(parameter: Any) -> bool:
    return _mark(parameter, "known") is not None


def bounds_of(parameter: Any) -> tuple[float, float]:
    """Bounds that hold the value, which another program may have changed since they were marked."""
    value = parameter.getValue()
    if (mark := _mark(parameter, "bounds")) is not None:
        with suppress(ValueError):
            lower, upper = float(mark.getAttrValue("lower")), float(mark.getAttrValue("upper"))
            if lower <= value <= upper:
                return lower, upper
    return USUAL_BOUNDS if value >= 0 else (-math.inf, math.inf)


def _mark(parameter: Any, name: str) -> Any:
    annotation = parameter.getAnnotation()
    for number in range(0 if annotation is None else annotation.getNumChildren()):
        child = annotation.getChild(number)
        if (child.getURI(), child.getName()) == (NAMESPACE, name):
            return child
    return None
