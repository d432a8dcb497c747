"""Reads a parameter's prior, such as normal(2, 1)."""

import math
import re
from dataclasses import replace

from epispec.errors import InputError, quoted, suggest
from epispec.spec.document import Node
from epispec.spec.scope import Scope

ARGUMENTS = {
    "normal": ("mean", "sd"),
    "lognormal": ("mean of the log", "sd"),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
    "uniform": ("lower", "upper"),
    "exponential": ("rate",),
}
_POSITIVE = ("sd", "shape", "rate", "a", "b")
_FAR = 5  # standard deviations


def read_prior(scope: Scope, node: Node, bounds: tuple[float, float]) -> tuple[str, tuple[float, ...]]:
    def refusal(message: str, hint: str) -> InputError:
        return InputError("E128", message, hint, node.place())

    if not (match := re.fullmatch(r"(\w+)\s*\((.*)\)", node.text.strip(), re.DOTALL)):
        raise refusal(f"{quoted(node.text)} is not a prior", 'Write it as "normal(2, 1)", with the quotes inside { }.')
    family, texts = match[1], match[2].split(",")
    if family not in ARGUMENTS:
        raise refusal(f"{quoted(family)} is not a known prior", suggest(family, ARGUMENTS))
    usage = f"Write {family}({', '.join(ARGUMENTS[family])})."
    if len(texts) != len(ARGUMENTS[family]) or not all(text.strip() for text in texts):
        raise refusal(f"{quoted(node.text)} has the wrong number of arguments", usage)
    numbers = tuple(scope.number(replace(node, text=text.strip())) for text in texts)
    for name, number in zip(ARGUMENTS[family], numbers, strict=True):
        if name in _POSITIVE and number <= 0:
            raise refusal(f"the prior's {name} must be above zero", usage)
    if family == "uniform" and numbers[0] >= numbers[1]:
        raise refusal("the prior's lower end is not below its upper end", usage)
    low, high = _bulk(family, *numbers)
    if high <= bounds[0] or low >= bounds[1]:
        message = f"the prior {node.text.strip()} lies outside the bounds, {bounds[0]:g} to {bounds[1]:g}"
        raise refusal(message, "Change the prior, or widen 'bounds'.")
    return family, numbers


def _bulk(family: str, a: float, b: float = 0.0) -> tuple[float, float]:
    """The range that holds nearly all of the prior."""
    if family == "uniform":
        return a, b
    if family == "normal":
        return a - _FAR * b, a + _FAR * b
    if family == "lognormal":
        return math.exp(min(a - _FAR * b, 700)), math.exp(min(a + _FAR * b, 700))
    if family == "beta":
        mean = a / (a + b)
        reach = _FAR * math.sqrt(mean * (1 - mean) / (a + b + 1))
        return max(mean - reach, 0), min(mean + reach, 1)
    shape, rate = (a, b) if family == "gamma" else (1.0, a)
    return max(shape - _FAR * math.sqrt(shape), 0) / rate, (shape + _FAR * (math.sqrt(shape) + 1)) / rate
