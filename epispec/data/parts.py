"""Whether the rows that `--sum` would add are parts of one whole: no totals, no overlaps, and all of one measure."""

import itertools
import math
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from epispec.data.io.table import Table
from epispec.errors import quoted
from epispec.support.names import folded

_WORDS = r"totals?|all|overall|both|sum|summe|gesamt|insgesamt|alle|totale|totaal|tous|todos|ensemble"
_TOTAL = re.compile(rf"(grand)?({_WORDS})(ages?|agegroups|sexes|regions|areas|persons)?")
_PERHAPS_TOTAL = re.compile(rf"^({_WORDS})\b|\b({_WORDS})$", re.IGNORECASE)
_WHOLE = re.compile(r"world(wide)?|global|national")
_MEASURES = re.compile(r"indicator|variable|metric|measure|statistic|asof|version|vintage")
_BAND = re.compile(r"\D*?(\d+)\s*(?:(?:-|–|_|to)\s*\D?(\d+)|\+)\D*")
_CLOSE = 0.02
_MOST_TIMES = 0.9


@dataclass(frozen=True)
class Parts:
    """One column's labels. The arrays are by row."""

    table: Table
    column: int
    labels: list[str]
    label_of: np.ndarray
    time_of: np.ndarray
    values: np.ndarray

    def checked(self, names: Collection[str]) -> list[int]:
        """The labels to leave out, as totals of the others. What else is in doubt goes to the table's notes."""
        file, title, sizes = self.table.file, self.table.header[self.column], np.bincount(self.label_of, self.values)
        totals = self._totals(sizes)
        for at in totals:
            self.table.notes.append(
                f"{file}: left {quoted(self.labels[at])} out of the sum, as the total of the others under "
                f'{quoted(title)}. To read it alone, use --where "{title}={self.labels[at]}"'
            )
        kept = [label for at, label in enumerate(self.labels) if at not in totals]
        largest, measures = int(np.argmax(sizes)), {folded(name) for name in names if len(name) > 1}
        if _MEASURES.search(folded(title)) or any(folded(label) in measures for label in kept):
            doubt = f"the rows under {quoted(title)} may be different measures or versions, and are all added"
        elif pair := _overlap(kept):
            doubt = f"{quoted(pair[0])} and {quoted(pair[1])} under {quoted(title)} overlap, so some cases count twice"
        elif not totals and (_WHOLE.fullmatch(folded(self.labels[largest])) or self._is_sum(largest, _CLOSE, 3, 2, 3)):
            doubt = (
                f"if {quoted(self.labels[largest])} under {quoted(title)} is a total, every case counts twice or more"
            )
        else:
            return totals
        self.table.notes.append(f'{file}: {doubt}. Choose rows as in --where "{title}={self.labels[largest]}"')
        return totals

    def _totals(self, sizes: np.ndarray) -> list[int]:
        found = [at for at, label in enumerate(self.labels) if _TOTAL.fullmatch(folded(label))]
        largest = int(np.argmax(sizes))
        is_named = _PERHAPS_TOTAL.search(self.labels[largest]) and sizes[largest] >= 0.45 * sizes.sum()
        if not found and (is_named or self._is_sum(largest, 1e-9, 4, 5, 1)):
            found = [largest]
        return found if len(found) < len(self.labels) else []

    def _is_sum(self, label: int, tolerance: float, fewest_labels: int, fewest_times: int, levels: int) -> bool:
        """Whether the others add up to it at nearly every time; or to a multiple, as countries and continents do."""
        own, rest = (np.bincount(self.time_of, self.values * ((self.label_of == label) == side)) for side in (1, 0))
        ratios = rest[own > 0] / own[own > 0]
        return len(ratios) >= fewest_times and any(
            len(self.labels) >= fewest_labels + 3 * (level - 1)
            and np.mean(np.abs(ratios - level) < tolerance) >= _MOST_TIMES
            for level in range(1, levels + 1)
        )


def _overlap(labels: list[str]) -> tuple[str, str] | None:
    """Of two bands of age, such as 0-59 and 15-19."""
    matches = [match for label in labels if (match := _BAND.fullmatch(label))]
    bands = sorted((int(match[1]), int(match[2]) if match[2] else math.inf, match[0]) for match in matches)
    pairs = itertools.pairwise(bands if 2 * len(bands) > len(labels) else ())
    return next(((one[2], other[2]) for one, other in pairs if other[0] < one[1] < 130 or one[1] == math.inf), None)
