"""The log-scale filter's kernel: the Kalman filter's pass, but a report corrects the state by factors.

Each cell and the report's mean are taken as jointly log-normal, with the moments that the equations gave. The
covariance is split into the part that the mean explains and the rest. Each is updated as a positive semi-definite
matrix, so their sum is one too, which the covariance of the logs would not promise.
"""

import math

from epispec.filters.kalman_pass import (
    KalmanPass,
    allow_for_outlier,
    arrive,
    as_published,
    linearise,
    project_observation,
    take_entry,
)
from epispec.filters.reports.predictive import BETA_CHANCE, CHANCE, EMPTY, Predictive
from epispec.filters.reports.scoring import score
from epispec.filters.schedule import EXACT, MODELLED
from epispec.jit import Floats, Frame, Lanes, Mask, Pack, call, inlined, kernel, routine
from epispec.jit.packs import absolute, lanes_where, larger, smaller, sqrt, where
from epispec.numerics.elementary import fast_exp, fast_expm1, fast_log, fast_log1p
from epispec.numerics.families import (
    BETA_BINOMIAL,
    BINOMIAL,
    GAUSSIAN,
    LOGNORMAL,
    NEGATIVE_BINOMIAL,
    POISSON,
    ROUNDED_NORMAL,
)
from epispec.numerics.special import floored_log

_LARGEST_LOG_FACTOR = 100.0
_MOST_WIDENING = 1.0  # of a cell's relative sd, in logs, by a report far out in a heavy tail
_STEEPEST = (
    6.0  # a cell's log, by the report's standard deviations; only the solver's error in an empty cell gives more
)
_PROBE = 0.01  # a relative change in a report's mean
_WIDEST_LOG_VARIANCE = 30.0
_ROUNDING = 1e-12  # of the largest variance
CERTAIN_TOTAL = 1e-6  # a total's variance, likewise
_SURE = 1e-6  # a mean whose relative sd is less has nothing to learn


class LogPass(Frame):
    kalman: KalmanPass
    reports: Predictive  # by entry
    shifts: Lanes  # what each taught, for the smoother
    shrinkages: Lanes
    shares: Lanes  # of one that is still to be revised; and the part of its mean's variance that this adds
    added: Lanes
    arguments: Lanes  # of all the observations' distributions
    argument_count: int  # for each observation
    factors: Lanes  # by cell, as are the next four
    new_gain: Lanes
    before: Lanes  # the means, before the row's reports
    room: Lanes  # how much of a conserved total's error each cell takes
    along: Lanes
    most: Floats  # by cell, as a multiple of all the compartments: far more would drown a total in rounding errors
    law_count: int
    laws: Floats  # [law, compartment]
    laws_overlap: bool
    totals_may_vary: bool  # by a scheduled event, or an uncertain start
    is_certain: Lanes  # by law, 1 or 0
    has_reports: bool
    basis: Lanes  # the laws, made orthogonal


@routine
def _describe(own: LogPass, entry: int, t: float) -> None:
    """What the state says of a report, before the report is read."""
    kalman, reports = own.kalman, own.reports
    system, observations, number = kalman.system, kalman.observations, kalman.target[entry]
    n, count = system.n, observations.count
    linearise(kalman, t)
    project_observation(kalman, entry)
    call(observations.arguments_function, (system.time, system.x, system.p, system.work, own.arguments))
    mean, variance = observations.out[number], 0.0 * system.y[0]
    for cell in range(n):
        variance += observations.slopes[number * n + cell] * kalman.gain[cell]
    kalman.predicted[entry] = reports.mean[entry] = mean + 0.0 * system.y[0]
    is_lost = variance < -1e-3 * (1.0 + mean * mean)  # to rounding errors
    reports.mean_variance[entry] = where(is_lost, math.nan, larger(0.0, variance))
    reports.first[entry], reports.second[entry] = own.arguments[number], own.arguments[count + number]
    if own.argument_count > 2:
        reports.third[entry] = own.arguments[2 * count + number]
    if reports.family[entry] == ROUNDED_NORMAL:
        slope, square = 0.0 * mean, reports.second[entry] ** 2
        for cell in range(n):
            slope += observations.slopes[(count + number) * n + cell] * kalman.gain[cell]
        reports.elasticity[entry] = where(variance * square > 0.0, slope / variance * mean / square, 0.0)
    reports.log_normal[entry] = 0.0
    if system.latent and reports.family[entry] in (POISSON, NEGATIVE_BINOMIAL, LOGNORMAL, ROUNDED_NORMAL):
        _allow_for_exponents(own, entry)
    if kalman.is_unfinished[entry]:
        _allow_for_revisions(own, entry)


@routine
def _allow_for_revisions(own: LogPass, entry: int) -> None:
    """The unknown factor joins the doubt about the report's mean, and no cell covaries with it."""
    kalman, reports, family = own.kalman, own.reports, own.reports.family[entry]
    mean, variance, second = reports.mean[entry], reports.mean_variance[entry], reports.second[entry]
    share, added = kalman.share[entry] + 0.0 * mean, kalman.spread[entry] * (mean * mean + variance)
    lost = larger(1.0 - share, 0.0)
    if family in (CHANCE, BETA_CHANCE):
        share = where(second > 1.0, 1.0, smaller(share, (1.0 + second) / larger(2.0 * second, EMPTY)))
        reports.second[entry] = share * second
        if family == BETA_CHANCE:  # the beta keeps its relative variance
            third, ratio = reports.third[entry], (1.0 - share * second + 1e-12) / (1.0 - second + 1e-12) / share
            reports.third[entry] = where(third > 0.0, larger((third + 1.0) * ratio - 1.0, 0.5 * third), third)
    else:
        reports.first[entry] *= share
    if family in (BINOMIAL, BETA_BINOMIAL):  # it is their size that is thinned
        added += lost / share * mean * second
    if family == ROUNDED_NORMAL:
        sd = sqrt(share * (share * second * second + lost * larger(mean, 0.0)))
        reports.second[entry] = where(second >= 0.0, sd, second)
    as_published(kalman, entry, share)
    reports.mean[entry], reports.mean_variance[entry] = share * mean, share * share * (variance + added)
    own.shares[entry], own.added[entry] = share, share * share * added


@routine
def _allow_for_exponents(own: LogPass, entry: int) -> None:
    """A slope understates a factor such as exp(x), and leaves out its covariance with the counts.

    This gives the mean the moments of their product, as log-normals.
    """
    kalman, reports = own.kalman, own.reports
    system, number, toward = kalman.system, kalman.target[entry], own.along
    first, stop, slopes = (
        system.latent_at,
        system.latent_at + system.latent,
        kalman.observations.slopes[number * system.n :],
    )
    of_latent, crossed = 0.0 * system.y[0], 0.0 * system.y[0]
    for i in range(first, stop):
        toward[i] = 0.0
        for j in range(first, stop):
            toward[i] += system.y[system.n + i * system.columns + j] * slopes[j]
        of_latent += slopes[i] * toward[i]
        crossed += slopes[i] * (kalman.gain[i] - toward[i])
    mean, variance = reports.mean[entry], reports.mean_variance[entry]
    is_felt = (of_latent > 0.0) & (variance > 0.0) & (mean > EMPTY)
    if not lanes_where(is_felt):
        return
    # How the mean bends along the latent quantities: 1 as an exponential does, and 0 as a line.
    bend, step = -2.0 + 0.0 * mean, where(is_felt, _PROBE * mean / of_latent, 0.0)
    for sign in (-1.0, 1.0):
        for i in range(first, stop):
            system.x[i] = system.y[i] + sign * step * toward[i]
        call(kalman.observations.arguments_function, (system.time, system.x, system.p, system.work, own.arguments))
        bend += own.arguments[number] / reports.first[entry]
    for i in range(first, stop):
        system.x[i] = system.y[i]
    weight = where(is_felt, smaller(larger(bend / _PROBE**2, 0.0), 1.0), 0.0)
    per_mean = where(is_felt, 1.0 / mean, 0.0)
    relative, latent, crossed = variance * per_mean**2, of_latent * per_mean**2, crossed * per_mean**2
    # The equations can give a closer correlation than any log-normal has, which would leave the mean no variance.
    plain = fast_log1p(relative)
    exact = larger(fast_log1p(larger(relative - latent - 2.0 * crossed, 0.0)) + latent + 2.0 * crossed, 0.3 * plain)
    square = smaller(plain + weight * (exact - plain), _WIDEST_LOG_VARIANCE)
    factor = fast_exp(weight * smaller(0.5 * latent + crossed, 0.5 * _WIDEST_LOG_VARIANCE))
    kalman.predicted[entry] = reports.mean[entry] = mean * factor
    reports.log_normal[entry] = weight * latent / larger(relative - 2.0 * crossed, larger(latent, EMPTY))
    reports.mean_variance[entry] = where(weight > 0.0, (mean * factor) ** 2 * fast_expm1(square), variance)
    kalman.variance[entry] += reports.mean_variance[entry] - variance
    for i in range(system.n):
        if not first <= i < stop:
            through_latent = 0.0 * mean
            for j in range(first, stop):
                through_latent += system.y[system.n + i * system.columns + j] * slopes[j]
            moves = (weight > 0.0) & (system.y[i] > EMPTY)
            power = where(moves, larger(smaller(through_latent * per_mean / system.y[i], 5.0), -5.0), 0.0)
            rise = fast_expm1(power)
            kalman.gain[i] += weight * ((kalman.gain[i] - through_latent) * rise + mean * system.y[i] * (rise - power))
        kalman.gain[i] *= factor


@inlined
def _log_covariance(relative: Pack) -> Pack:
    """log(1 + relative). The equations can give values that no log-normal has, so below -1/2 it goes on smoothly."""
    return where(relative > -0.5, fast_log1p(relative), fast_log(-0.25 / relative))


@inlined
def _bent(value: Pack, bend: Pack) -> Pack:
    """Below `bend`, it tends smoothly to zero."""
    return where(value < bend, bend * bend / (2.0 * bend - value), value)


@routine
def _response(covariance: Pack, spread: Pack, shift: Pack, shrinkage: Pack) -> tuple[Pack, Pack, Pack]:
    """Of a cell with this relative covariance with the report's mean.

    The logs of the factors on its mean and on its unexplained relative sd, and the share of covariance that is kept.
    """
    shared, relative = _log_covariance(covariance), fast_expm1(spread * spread)
    slope = larger(smaller(shared / spread, _STEEPEST), -_STEEPEST)
    narrowed = smaller(-0.5 * slope * slope * (1.0 - shrinkage), _MOST_WIDENING)
    ratio = fast_exp(smaller(spread * (shift - 0.5 * spread * (1.0 - shrinkage)), _LARGEST_LOG_FACTOR))
    # A count that is mostly zero adds its few events to the cells, and does not multiply them.
    added = floored_log(_bent(1.0 + covariance / relative * (ratio - 1.0), 0.5 * smaller(ratio, 1.0)))
    kept = fast_expm1(smaller(shared * shrinkage, shared + _MOST_WIDENING)) / fast_expm1(shared)
    log_factor = (slope * shift + narrowed + relative * added) / (1.0 + relative)
    return log_factor, narrowed, where(absolute(shared) > 1e-200, kept, shrinkage)


@routine
def _correct_latent(own: LogPass, entry: int, cell: int, learns: Mask, unit: Pack, narrowing: Pack) -> None:
    """On its own scale, where it is jointly normal with the log of the report's mean."""
    kalman, reports = own.kalman, own.reports
    system, spread, shrinkage = kalman.system, reports.spread[0], reports.shrinkage[0]
    variance, covariance = larger(0.0, system.y[system.n + cell * system.columns + cell]), kalman.gain[cell]
    slope = where(learns, covariance / reports.scale[0] / spread, 0.0)
    slope = larger(smaller(slope, sqrt(variance)), -sqrt(variance))
    system.y[cell] += where(learns, slope * reports.shift[0], 0.0)
    kalman.gain[cell] = covariance * unit
    own.new_gain[cell] = where(learns, slope * spread * shrinkage * narrowing / sqrt(fast_expm1(spread * spread)), 0.0)
    rest = variance - kalman.gain[cell] ** 2
    wanted = variance - slope * slope * (1.0 - shrinkage) - own.new_gain[cell] ** 2
    own.factors[cell] = where(learns & (rest > 1e-9 * variance), sqrt(smaller(larger(wanted / rest, 0.0), 4.0)), 1.0)


@routine
def _correct(own: LogPass, entry: int) -> None:
    kalman, reports = own.kalman, own.reports
    system, gain = kalman.system, kalman.gain
    n, columns, matrix = system.n, system.columns, system.y[system.n :]
    spread, shift, shrinkage, mirrored = reports.spread[0], reports.shift[0], reports.shrinkage[0], reports.mirrored[0]
    learns = (spread > _SURE) & (reports.log_density[entry] > -1e300)
    unit, total = where(learns, 1.0 / sqrt(reports.mean_variance[entry]), 0.0), 0.0 * spread
    for i in range(kalman.compartments):
        total += absolute(own.before[i])
    narrowing = sqrt(fast_expm1(spread * spread) / fast_expm1(smaller(spread * spread * shrinkage, 600.0)))
    for i in range(n):
        if 0 <= i - system.latent_at < system.latent:
            _correct_latent(own, entry, i, learns, unit, narrowing)
            continue
        mean = system.y[i]
        moves = learns & (mean > EMPTY)
        covariance = where(moves, gain[i] / mean / reports.scale[0], 0.0)
        log_factor, narrowed, kept = _response(covariance, spread, shift, shrinkage)
        if lanes_where(mirrored > 0.0):
            other_factor, other_narrowed, other_kept = _response(-covariance, spread, -shift, shrinkage)
            log_factor += mirrored * (other_factor - log_factor)
            narrowed += mirrored * (other_narrowed - narrowed)
            kept += mirrored * (other_kept - kept)
        most = own.most[i] * total / larger(sqrt(absolute(matrix[i * columns + i])), mean)
        factor = where(moves, smaller(fast_exp(smaller(log_factor, _LARGEST_LOG_FACTOR)), larger(most, 1.0)), 1.0)
        system.y[i] = mean * factor
        gain[i] = gain[i] * unit
        own.new_gain[i] = where(learns, gain[i] * factor * kept * narrowing, 0.0)
        own.factors[i] = where(moves, factor * fast_exp(narrowed), 1.0)
    for i in range(n):
        for j in range(i + 1):
            rest = (matrix[i * columns + j] - gain[i] * gain[j]) * own.factors[i] * own.factors[j]
            matrix[i * columns + j] = matrix[j * columns + i] = rest + own.new_gain[i] * own.new_gain[j]


@routine
def _weighted_product(own: LogPass, first: Lanes, second: Lanes) -> Pack:
    total = 0.0 * own.room[0]
    for i in range(own.kalman.compartments):
        total += first[i] * second[i] * own.room[i]
    return total


@routine
def _restore_total(own: LogPass, law: Lanes) -> None:
    """A projection along the cells' sizes, of the mean and of the covariance."""
    system, cells, share = own.kalman.system, own.kalman.compartments, own.factors
    n, columns, matrix = system.n, system.columns, system.y[system.n :]
    norm = _weighted_product(own, law, law)
    error, variance = 0.0 * norm, 0.0 * norm
    for i in range(n):
        share[i], own.along[i] = 0.0, 0.0
    for i in range(cells):
        share[i] = where(norm > EMPTY, law[i] * own.room[i] / norm, 0.0)
        error += law[i] * (system.y[i] - own.before[i])
        for j in range(n):
            own.along[j] += law[i] * matrix[i * columns + j]
    for i in range(cells):
        variance += law[i] * own.along[i]
        system.y[i] -= share[i] * error
    for i in range(n):
        for j in range(i + 1):
            change = share[i] * (share[j] * variance - own.along[j]) - own.along[i] * share[j]
            matrix[i * columns + j] = matrix[j * columns + i] = matrix[i * columns + j] + change


@inlined
def _largest_variance(own: LogPass) -> Pack:
    system, largest = own.kalman.system, 0.0 * own.room[0]
    for i in range(own.kalman.compartments):
        largest = larger(system.y[system.n + i * system.columns + i], largest)
    return largest


@routine
def _note_totals(own: LogPass) -> None:
    """Before a row's first correction."""
    system, cells = own.kalman.system, own.kalman.compartments
    for i in range(cells):
        own.before[i] = system.y[i]
    for number in range(own.law_count if own.totals_may_vary else 0):
        law, variance = own.laws[number * cells :], 0.0 * own.room[0]
        for i in range(cells):
            for j in range(cells if law[i] else 0):
                variance += law[i] * law[j] * system.y[system.n + i * system.columns + j]
        own.is_certain[number] = where(variance > CERTAIN_TOTAL * _largest_variance(own), 0.0, 1.0)


@routine
def _take_additively(own: LogPass, entry: int, largest: Pack) -> None:
    """A cell that is still uncertain stays above zero, or a later report of it would be impossible."""
    system = own.kalman.system
    for i in range(system.n):
        own.factors[i] = system.y[i]
    take_entry(own.kalman, entry, largest)
    least = _ROUNDING * largest
    for i in range(system.n):
        if 0 <= i - system.latent_at < system.latent:
            continue
        variance = system.y[system.n + i * system.columns + i]
        bend = 0.5 * smaller(own.factors[i], sqrt(variance))
        system.y[i] = where((variance > least) & (bend > 0.0), _bent(system.y[i], bend), system.y[i])


@routine
def _conserve(own: LogPass) -> None:
    """Factors do not keep totals. So each cell that was not counted exactly takes a share of the error."""
    system, cells = own.kalman.system, own.kalman.compartments
    least = _ROUNDING * _largest_variance(own)
    for i in range(cells):
        own.room[i] = where(system.y[system.n + i * system.columns + i] > least, larger(system.y[i], 0.0), 0.0)
    for number in range(own.law_count):
        law = own.basis[number * cells :]
        for i in range(cells):
            law[i] = own.laws[number * cells + i] * own.is_certain[number]
        for earlier in range(number if own.laws_overlap else 0):
            other = own.basis[earlier * cells :]
            norm = _weighted_product(own, other, other)
            overlap = where(norm > EMPTY, _weighted_product(own, law, other) / norm, 0.0)
            for i in range(cells):
                law[i] -= overlap * other[i]
        _restore_total(own, law)


@inlined
def _doubt(reports: Predictive, entry: int, trust: Pack) -> None:
    """An outlier teaches nothing. So u stands for the two cases together.

    A log-normal with their moments in logs would lie far above both where the report is low. So their mean is kept on
    the report's own scale, and their variance leans to whichever scale gives less.
    """
    is_possible = reports.log_density[entry] > -1e300
    shift, shrinkage = where(is_possible, reports.shift[0], 0.0), where(is_possible, reports.shrinkage[0], 1.0)
    in_logs = trust * shrinkage + (1.0 - trust) * (1.0 + trust * shift * shift)
    reports.shift[0], reports.shrinkage[0] = trust * shift, in_logs
    if reports.family[entry] in (CHANCE, BETA_CHANCE):  # their u is a logit's
        return
    spread = larger(reports.spread[0], _SURE)
    before = spread * spread
    change = fast_expm1(smaller(spread * shift - 0.5 * before * (1.0 - shrinkage), _LARGEST_LOG_FACTOR))
    within = trust * (1.0 + change) ** 2 * fast_expm1(before * shrinkage) + (1.0 - trust) * fast_expm1(before)
    mean = larger(1.0 + trust * change, EMPTY)
    plain, logged = fast_log1p((within + trust * (1.0 - trust) * change * change) / mean / mean), before * in_logs
    after = plain * logged * (plain + logged) / (plain * plain + logged * logged)  # a kink would spoil the curvature
    is_mixed = (trust < 1.0 - 1e-12) & (after > 0.0)
    reports.shift[0] = where(is_mixed, (fast_log(mean) + 0.5 * (before - after)) / spread, reports.shift[0])
    reports.shrinkage[0] = where(is_mixed, after / before, in_logs)


@kernel
def run_log_rows(own: LogPass, first: int, last: int) -> None:
    kalman, reports = own.kalman, own.reports
    for row in range(first, last):
        largest, corrected = arrive(kalman, row), False
        for entry in range(kalman.row_start[row], kalman.row_start[row + 1]):
            if not own.has_reports or kalman.kind[entry] not in (EXACT, MODELLED):
                take_entry(kalman, entry, largest)
                continue
            if not corrected:
                _note_totals(own)
            corrected = True
            if reports.family[entry] == GAUSSIAN:
                _take_additively(own, entry, largest)
                continue
            _describe(own, entry, kalman.times[row])
            score(reports, entry)
            kalman.log_density[entry] = reports.log_density[entry]
            if kalman.observations.outliers_at >= 0:
                _doubt(reports, entry, allow_for_outlier(kalman, entry))
            kalman.loglik[0] += kalman.log_density[entry]
            own.shifts[entry], own.shrinkages[entry] = reports.shift[0], reports.shrinkage[0]
            _correct(own, entry)
        if corrected:
            _conserve(own)
