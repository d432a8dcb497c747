"""The hubverse format of quantile forecasts: its columns, its levels, and how it writes a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from epispec.errors import InputError
from epispec.support import options

COLUMNS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "location",
    "output_type",
    "output_type_id",
    "value",
)
LEVELS = (0.01, 0.025, *(twentieths / 20 for twentieths in range(1, 20)), 0.975, 0.99)
LEVEL_DIGITS = 9  # so that 0.15000000000000002 is 0.15
EVERYWHERE = "all"  # the location of a lone series that has no name


def read_levels(quantiles: Any) -> tuple[float, ...]:
    """Rising, and each once."""
    given = quantiles.split(",") if isinstance(quantiles, str) else quantiles
    levels = [
        options.finite_number("a quantile", own, 0, 1) for own in (given if isinstance(given, Iterable) else [given])
    ]
    rounded = sorted({round(level, LEVEL_DIGITS) for level in levels})
    if not rounded or rounded[0] == 0 or rounded[-1] == 1:
        message = f"the quantiles need levels between 0 and 1, with at most {LEVEL_DIGITS} decimals"
        raise InputError("E200", message, "Give levels such as 0.05,0.5,0.95.")
    return tuple(rounded)


def is_date(moments: Any) -> bool:
    return np.asarray(moments).dtype.kind == "M"


def written(moments: Any) -> np.ndarray:
    """Dates as ISO text, with the time of day only if one has it. Numbers are whole if all are."""
    moments = np.asarray(moments)
    if not is_date(moments):
        return moments.astype(int) if np.all((moments % 1 == 0) & (np.abs(moments) < 1e15)) else moments
    days = moments.astype("datetime64[D]")
    is_whole = np.all((days == moments) | np.isnat(moments))
    texts = (days if is_whole else moments.astype("datetime64[s]")).astype(str).astype(object)
    texts[np.isnat(moments)] = None
    return texts


def moment_text(moment: Any) -> str:
    (cell,) = written([moment.to_datetime64() if hasattr(moment, "to_datetime64") else moment])
    return cell if isinstance(cell, str) else f"{cell:.10g}"
