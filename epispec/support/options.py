"""Checks on the options that several commands share. Python and the command line both pass through them."""

import math
import numbers
import secrets
from collections.abc import Iterable
from typing import Any

from epispec.errors import InputError, listed, quoted, suggest
from epispec.support.cache import digest
from epispec.support.cores import available_cores


def whole_number(name: str, value: Any, least: int = 1) -> int:
    is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if not is_whole or isinstance(value, bool) or int(value) < least:
        raise InputError("E200", f"{name} cannot be {quoted(value)}", f"Give a whole number of {least} or more.")
    return int(value)


def finite_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    try:
        top, _, bottom = value.partition("/") if isinstance(value, str) else (value, "", "")
        number = float(top) / float(bottom or 1)
    except (TypeError, ValueError, ArithmeticError):
        number = math.nan
    if not above < number < below:
        limits = [f"{word} {end:g}" for word, end in (("above", above), ("below", below)) if math.isfinite(end)]
        raise InputError(
            "E200", f"{name} cannot be {quoted(value)}", f"Give a finite number {listed(limits)}".strip() + "."
        )
    return number


def one_of(name: str, value: Any, choices: Iterable[str]) -> str:
    known = list(choices)
    if value not in known:
        hint = f"Choose from {listed(known, 20)}."
        raise InputError(
            "E200", f"{name} cannot be {quoted(value)}", f"{suggest(str(value), known, ' ')} {hint}".strip()
        )
    return str(value)


def confidence_level(level: Any) -> float:
    return finite_number("level", level, above=0, below=1)


def chosen_seed(seed: Any) -> int:
    """The user's seed, or a fresh one that the result can record."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, least=0)


def seed_for(seed: int, label: str) -> int:
    """One of its own for a series, which the other series do not change."""
    return int(digest(str(seed), ascii(label))[:15], 16)


def worker_count(workers: Any) -> int:
    if workers is not None:
        return min(whole_number("workers", workers), 1024)
    return available_cores()


def step(dt: Any) -> float | None:
    return None if dt is None else finite_number("dt", dt, above=0)
