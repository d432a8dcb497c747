"""The compiled twin of `distributions/outliers.py`, at the mean that the rows before predict."""

import math

from epispec.jit import Pack, routine
from epispec.jit.packs import absolute, larger, where
from epispec.numerics.elementary import fast_exp, fast_log, fast_log1p
from epispec.numerics.families import OUTLIER_SDS, WIDE_COUNT, WIDE_POSITIVE
from epispec.numerics.special import floored_log


@routine
def outlier_log_density(family: int, value: float, mean: Pack, variance: Pack) -> Pack:
    if family == WIDE_COUNT:
        scale = larger(mean, 0.0) + 0.5
        near, far = scale / (value + scale), scale / (value + 1.0 + scale)
        return floored_log((near + far) * near * far) - fast_log(scale)
    if family == WIDE_POSITIVE:
        scale = larger(mean, 1e-100)
        return fast_log(2.0 / scale) - 3.0 * fast_log1p(value / scale)
    square = OUTLIER_SDS**2 * larger(variance, 1e-100)
    return -0.5 * fast_log(square) - 1.5 * fast_log(2.0 + (value - mean) ** 2 / square)


@routine
def mixed(usual: Pack, wide: Pack, share: Pack) -> tuple[Pack, Pack]:
    """From the two log densities: that of their mixture, and the chance that the value is a usual one."""
    kept, lost = usual + fast_log1p(-share), wide + floored_log(share)
    lesser = fast_exp(-absolute(kept - lost))
    found, trust = larger(lost, kept) + fast_log1p(lesser), where(kept > lost, 1.0, lesser) / (1.0 + lesser)
    is_mixture = (share > 0.0) & (share < 1.0)
    return where(is_mixture, found, where(share == 0.0, usual, math.nan)), where(is_mixture, trust, 1.0)
