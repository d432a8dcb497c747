"""Values as strict JSON has them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def strict_json(value: Any, keep_nan: bool = False) -> Any:
    """Plain Python values, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict_json(item, keep_nan) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item, keep_nan) for item in value]
    if isinstance(value, float):
        return value if keep_nan or math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
