"""The distinct ones among a forecast's parameter vectors, each of which costs a pass of the filter."""

import numpy as np


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In order, and which of them each row is. `np.unique` takes ten times as long for it."""
    order = np.lexsort(rows.T[::-1]) if rows.size else np.arange(len(rows))
    is_new, which = np.append(True, np.any(rows[order[1:]] != rows[order[:-1]], axis=1)), np.empty(len(rows), dtype=int)
    which[order] = is_new.cumsum() - 1
    return rows[order[is_new]], which
