"""Scores a report by its family."""

import math

from epispec.filters.reports.outliers import mixed
from epispec.filters.reports.over_gamma import over_gamma
from epispec.filters.reports.over_normal import count_over_log_mean, over_log_mean, over_logit
from epispec.filters.reports.over_size import over_size
from epispec.filters.reports.predictive import BETA_CHANCE, CHANCE, Predictive
from epispec.jit import Mask, Pack, inlined, kernel, routine
from epispec.jit.packs import absolute, lanes_where, smaller, where
from epispec.numerics.families import BETA_BINOMIAL, BINOMIAL, LOGNORMAL, NEGATIVE_BINOMIAL, POISSON, ROUNDED_NORMAL


@inlined
def _is_valid(own: Predictive, at: int) -> Mask:
    family, first, second = own.family[at], own.first[at], own.second[at]
    valid = (absolute(own.mean[at]) < math.inf) & (own.mean_variance[at] < math.inf)
    if family == ROUNDED_NORMAL:
        return valid & (second >= 0.0)
    valid &= first >= 0.0
    if family in (NEGATIVE_BINOMIAL, LOGNORMAL):
        valid &= second > 0.0
    elif family != POISSON:
        valid &= (second >= 0.0) & (second <= 1.0)
    if family in (BETA_BINOMIAL, BETA_CHANCE):
        valid &= own.third[at] > 0.0
    return valid


@routine
def _over_both(own: Predictive, at: int) -> Pack:
    """Chance in the epidemic makes a count's mean a gamma, and exp(x) makes it log-normal. This mixes the two."""
    share, of_normal = smaller(own.log_normal[at], 1.0 - 1e-12), count_over_log_mean(own, at)
    shift, shrinkage = own.shift[0], own.shrinkage[0]
    found, trust = mixed(over_gamma(own, at), of_normal, share)
    is_mixed, gap = trust < 1.0, shift - own.shift[0]
    added = (1.0 - trust) * (shrinkage - own.shrinkage[0] + trust * gap * gap)
    own.shift[0] += where(is_mixed, (1.0 - trust) * gap, 0.0)
    own.shrinkage[0] += where(is_mixed, added, 0.0)
    return found


@routine
def score(own: Predictive, at: int) -> None:
    """Sets the report's log density, which is NaN for arguments out of range; and what the report says of u."""
    family = own.family[at]
    own.mirrored[0] = own.second[at] if family in (CHANCE, BETA_CHANCE) else where(own.value[at] > 0.0, 0.0, 0.0)
    if family in (POISSON, NEGATIVE_BINOMIAL):
        found = _over_both(own, at) if lanes_where(own.log_normal[at] > 0.0) else over_gamma(own, at)
    elif family in (BINOMIAL, BETA_BINOMIAL):
        found = over_size(own, at)
    elif family in (CHANCE, BETA_CHANCE):
        found = over_logit(own, at)
    else:
        found = over_log_mean(own, at)
    if family != ROUNDED_NORMAL:
        found = where(own.mean[at] > 0.0, found, where(own.value[at] > 0.0, -math.inf, 0.0))
    if family != LOGNORMAL:  # at extreme shapes the nodes can give more than any probability
        found = where(found > 0.0, 0.0, found)
    own.log_density[at] = where(_is_valid(own, at), found, math.nan)


@kernel
def score_all(own: Predictive, count: int) -> None:
    for at in range(count):
        score(own, at)
