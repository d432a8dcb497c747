"""Reads a parameter's prior, such as normal(2, 1)."""

import re
from dataclasses import replace

from epispec.distributions.priors import PRIORS
from epispec.errors import InputError, quoted, suggest
from epispec.spec.document import Node
from epispec.spec.scope import Scope


def read_prior(scope: Scope, node: Node, bounds: tuple[float, float]) -> tuple[str, tuple[float, ...]]:
    def refusal(message: str, hint: str) -> InputError:
        return InputError("E128", message, hint, node.place())

    if not (match := re.fullmatch(r"(\w+)\s*\((.*)\)", node.text.strip(), re.DOTALL)):
        raise refusal(f"{quoted(node.text)} is not a prior", 'Write it as "normal(2, 1)", with the quotes inside { }.')
    family, texts = match[1], match[2].split(",")
    if family not in PRIORS:
        raise refusal(f"{quoted(family)} is not a known prior", suggest(family, PRIORS))
    usage = f"Write {family}({', '.join(PRIORS[family].arguments)})."
    if len(texts) != len(PRIORS[family].arguments) or not all(text.strip() for text in texts):
        raise refusal(f"{quoted(node.text)} has the wrong number of arguments", usage)
    numbers = tuple(scope.number(replace(node, text=text.strip())) for text in texts)
    prior = PRIORS[family](*numbers)
    if fault := prior.fault():
        raise refusal(fault, usage)
    low, high = prior.bulk
    if high <= bounds[0] or low >= bounds[1]:
        message = f"the prior {node.text.strip()} lies outside the bounds, {bounds[0]:g} to {bounds[1]:g}"
        raise refusal(message, "Change the prior, or widen 'bounds'.")
    return family, numbers
