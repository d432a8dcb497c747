"""What a latent quantity's sd, a delay and the like must be at the start, in the spec and after `--set`."""

import math
from collections.abc import Iterable, Iterator, Sequence

# kind: (the least value, whether it may be that, the bound that it stays below, the remedy)
_KINDS = {
    "real": (-math.inf, False, math.inf, "It must be a finite number."),
    "sd": (0, True, math.inf, "An sd is zero or more. Correct its formula, or the values that it uses."),
    "length": (0, False, math.inf, "It is a length of time, above zero."),
    "turnover": (0, False, math.inf, "With so steep a fall, endless events would be on their way. Raise past_growth."),
    "share": (0, True, 1, "It is a share of the rows: from 0 to below 1, such as 0.01."),
}


def out_of_range(ranges: Iterable[tuple[str, str, int]], values: Sequence[float]) -> Iterator[tuple[int, str, str]]:
    """Each range is a subject, a kind and a number of cells. Gives the wrong ones' numbers, messages and remedies."""
    first = 0
    for number, (subject, kind, size) in enumerate(ranges):
        least, may_be_least, bound, remedy = _KINDS[kind]
        for value in values[first : first + size]:
            if not (least < value < bound or (may_be_least and value == least)):
                yield number, f"{subject} is {'not a number' if math.isnan(value) else f'{value:g}'}", remedy
                break
        first += size
