"""A panel's range of heights. The data stay legible, even if a band or an outlier must be cut for it."""

import math

import numpy as np

from epispec.report.panel import Panel, Span, in_span

# As multiples of the height that the data and the lines take.
_ROOM, _ROOM_WITHOUT_DATA = 1.6, 3.0
_MOST_ROOM = 6  # of the height of the data alone, for a median that runs away
_WORTH_CUTTING = 1.25
_FEW = 5  # counts, for which there is always room


def _in_view(span: Span, *parts: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.concatenate([[], *(values[in_span(times, span) & np.isfinite(values)] for times, values in parts)])


def heights_of(panel: Panel, span: Span) -> tuple[np.ndarray, np.ndarray]:
    """Those of the data and the lines; and those with the bands and the outliers."""
    curves = [curve for curve in (panel.fitted, panel.forecast) if curve]
    needed = _in_view(
        span, *((own.times, own.values) for own in (panel.data, panel.later)), *((c.times, c.line) for c in curves)
    )
    needed = np.append(needed, [] if panel.reference is None else panel.reference)
    more = [(curve.times, end) for curve in curves for end in curve.widest]
    return needed, np.append(needed, _in_view(span, (panel.outliers.times, panel.outliers.values), *more))


def _ceiling(panel: Panel, span: Span) -> float:
    """A median that grows to the end may leave the panel. One that peaks may not, since the peak is the news."""
    seen = _in_view(span, *((own.times, own.values) for own in (panel.data, panel.later)))
    median = _in_view(span, (panel.forecast.times, panel.forecast.line)) if panel.forecast else seen[:0]
    if not len(seen) or not len(median) or seen.max() < _FEW or median[-1] < 0.6 * median.max():
        return math.inf
    return max(_MOST_ROOM * seen.max(), _ROOM * median[0])


def even_limits(panel: Panel, span: Span) -> Span:
    needed, everything = heights_of(panel, span)
    if panel.cutoff:
        reach = max(np.abs(needed).max(), 1.4 * panel.cutoff)
        reach = min(max(reach, 1.05 * np.abs(everything).max()), _ROOM * reach)
        return -reach, reach
    low, high = needed.min(), needed.max()
    # Counts are judged against zero, unless that would hide all change, as in the susceptibles of a country.
    from_zero = panel.is_amount and 0 <= everything.min() < 0.5 * everything.max() and low < 0.8 * high + 1
    height = high if from_zero or panel.reference else high - low
    room = height * ((_ROOM if len(panel.data.times) else _ROOM_WITHOUT_DATA) - 1)
    room = max(room, _FEW * (from_zero and high % 1 == 0)) if from_zero or panel.reference else math.inf
    bottom = 0 if from_zero else everything.min()
    top = min(high + room, _ceiling(panel, span) if from_zero else math.inf)
    return bottom, everything.max() if everything.max() <= _WORTH_CUTTING * top else top


def log_limits(panel: Panel, span: Span) -> Span:
    needed, everything = heights_of(panel, span)
    bottom = max(everything.min(), min(needed.min() / 4, needed.min()))
    return bottom, min(everything.max(), 30 * needed.max() or math.inf)


def log_floor(panel: Panel, span: Span) -> float:
    """Where a log scale turns even: at one for counts, and else below the smallest datum."""
    seen, highest = np.append(panel.data.values, panel.later.values), heights_of(panel, span)[0].max()
    if len(seen := seen[seen > 0]):
        return 10.0 ** math.floor(math.log10(min(max(seen.min(), 1e-8 * seen.max()), 1)))
    return 10.0 ** math.floor(math.log10(highest) - 2) if 0 < highest < 1 else 1.0
