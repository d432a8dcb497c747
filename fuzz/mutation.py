"""Changes of whole words, values and lines, which get past a parser more often than changes of bytes."""

import random
import re
from collections.abc import Sequence

NUMBERS = "0 -0 1 -1 2 0.5 100 1e9 1e19 1e308 -1e308 1e999 1e-320 nan inf -inf 1_0 ² ٣ 99999999999999999999"
DATES = "2020-02-30 0001-01-01 9999-12-31 0000-00-00 2020-03-01"
EXTREMES = [*NUMBERS.split(), *DATES.split(), ""]

_PIECES = (r"[\w.]+", r"\b\d[\d.:/-]*", r"(?<=: )[^\n,{}]+", r"(?<=: )[^\n]+", r"[^\n,;]+", r"\[[^\[\]]*\]")


def mutated(data: bytes, seeds: Sequence[bytes], words: Sequence[str], seed: int) -> bytes:
    chance, text = random.Random(seed), data.decode(errors="surrogateescape")
    donor = chance.choice([data, chance.choice(seeds)]).decode(errors="surrogateescape")
    if chance.random() < 0.2:
        lines = text.split("\n")
        at = chance.randrange(len(lines))
        lines[at : at + chance.randrange(3)] = chance.choices(donor.split("\n"), k=chance.randrange(2))
        text = "\n".join(lines)
    elif found := list(re.finditer(pattern := chance.choice(_PIECES), text)):
        old = chance.choice(found)
        new = chance.choice(chance.choice([words, EXTREMES, re.findall(pattern, donor) or words]))
        if chance.random() < 0.1:
            text = text.replace(old[0], new)
        else:
            new = chance.choice([new, new, new, old[0] + new, f"{old[0]} {chance.choice('+-*/^')} {new}"])
            text = text[: old.start()] + new + text[old.end() :]
    return text.encode(errors="surrogateescape")
