"""The times at which a solver must halt, so that it never steps over a change in the rates."""

from collections.abc import Callable

import numpy as np

from epispec.dynamics.occurrences import event_times
from epispec.dynamics.switches import Scan, find_pulses, find_switches
from epispec.errors import ComputationError
from epispec.jit import lanes
from epispec.model import Model
from epispec.model.native import Over, values_function

_MOST_SWITCHES = 200_000
_MOST_WINDOWS = 10_000


def switch_times(model: Model, p: np.ndarray, start: float, end: float) -> np.ndarray:
    """Events, the knots of inputs, and the first float of each new branch of a threshold on t, in (start, end]."""
    found = [event_times(model, p, start, end), model.input_times(p)]
    if model.metadata.timing.switches and end > start:
        switches = _scan(model, p, find_switches, _MOST_SWITCHES, start, end)
        if switches is None:
            message = f"the rates switch more than {_MOST_SWITCHES:,} times between t = {start:g} and {end:g}"
            raise ComputationError("E305", message, "Check the thresholds on t, or use a shorter span.")
        found.append(switches)
    times = np.unique(np.concatenate(found))
    return times[(times > start) & (times <= end)]


def pulse_times(model: Model, p: np.ndarray, start: float, end: float) -> np.ndarray:
    """Extra halts around smooth pulses that an adaptive step could miss."""
    if not model.metadata.timing.forcings or end <= start:
        return np.empty(0)
    found = _scan(model, p, find_pulses, _MOST_WINDOWS, start, end)
    assert found is not None
    return found


def _scan(
    model: Model, p: np.ndarray, search: Callable[[Scan, float, float], int], capacity: int, start: float, end: float
) -> np.ndarray | None:
    outputs = model.metadata.timing.switches + model.metadata.timing.forcings
    scan = Scan(
        function=values_function(model, "_timing", Over.WINDOW),
        switches=model.metadata.timing.switches,
        outputs=outputs,
        p=np.ascontiguousarray(p),
        time=lanes(1, 2),
        work=lanes(model.metadata.work_size, 2),
        out=lanes(outputs, 2),
        sampled=lanes(outputs, 2),
        lowest=np.zeros(outputs),
        highest=np.zeros(outputs),
        found=np.empty(capacity),
        capacity=capacity,
    )
    count = search(scan, float(start), float(end))
    return scan.found[:count].copy() if count >= 0 else None
