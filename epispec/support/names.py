"""Matches a title or a label as people type it."""

import re
from collections.abc import Sequence
from functools import lru_cache


@lru_cache(maxsize=1024)
def folded(name: str) -> str:
    """What is left of a name when letter case and spacing are set aside."""
    return re.sub(r"[\s_]+", "", name.casefold())


def matches_of(name: str, known: Sequence[str]) -> list[int]:
    """The places of the exact matches, or else of the loose ones."""
    exact, key = [at for at, own in enumerate(known) if own == name], folded(name)
    return exact or [at for at, own in enumerate(known) if folded(own) == key]
