"""The log-scale filter's kernel: the Kalman filter's pass, but a report corrects the state by factors.

Each cell and the report's mean are taken as jointly log-normal, with the moments that the equations gave. The
covariance is split into the part that the mean explains and the rest. Each is updated as a positive semi-definite
matrix, so their sum is one too, which the covariance of the logs would not promise.
"""

from epispec.filters.kalman_pass import KalmanPass, arrive, linearise, project_observation, take_entry
from epispec.filters.reports.predictive import EMPTY, Predictive
from epispec.filters.reports.scoring import score
from epispec.jit import Floats, Frame, Lanes, Pack, call, inlined, kernel, routine
from epispec.jit.packs import absolute, larger, smaller, sqrt, where
from epispec.numerics.elementary import fast_exp, fast_expm1, fast_log, fast_log1p
from epispec.numerics.families import GAUSSIAN, ROUNDED_NORMAL
from epispec.numerics.special import floored_log

_LARGEST_LOG_FACTOR = 100.0
_MOST_WIDENING = 1.0  # of a cell's relative sd, in logs, by a report far out in a heavy tail
_SURE = 1e-6  # a mean whose relative sd is less has nothing to learn


class LogPass(Frame):
    kalman: KalmanPass
    reports: Predictive  # by entry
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
    reports.mean_variance[entry] = larger(0.0, variance)
    reports.first[entry], reports.second[entry] = own.arguments[number], own.arguments[count + number]
    if own.argument_count > 2:
        reports.third[entry] = own.arguments[2 * count + number]
    if reports.family[entry] == ROUNDED_NORMAL:
        slope, square = 0.0 * mean, reports.second[entry] ** 2
        for cell in range(n):
            slope += observations.slopes[(count + number) * n + cell] * kalman.gain[cell]
        reports.elasticity[entry] = where(variance * square > 0.0, slope / variance * mean / square, 0.0)


@inlined
def _log_covariance(relative: Pack) -> Pack:
    """log(1 + relative). The equations can give values that no log-normal has, so below -1/2 it goes on smoothly."""
    return where(relative > -0.5, fast_log1p(relative), fast_log(-0.25 / relative))


@inlined
def _log_regression_factor(slope: Pack, ratio: Pack) -> Pack:
    """Of a cell that moves in a straight line with the report's mean. The line bends before it reaches zero."""
    factor, bend = 1.0 + slope * (ratio - 1.0), 0.5 * smaller(ratio, 1.0)
    return floored_log(where(factor < bend, bend * bend / (2.0 * bend - factor), factor))


@routine
def _correct(own: LogPass, entry: int) -> None:
    kalman, reports = own.kalman, own.reports
    system, gain = kalman.system, kalman.gain
    n, columns, matrix = system.n, system.columns, system.y[system.n :]
    spread, shrinkage, variance = reports.spread[0], reports.shrinkage[0], reports.mean_variance[entry]
    learns = (spread > _SURE) & (reports.log_density[entry] > -1e300)
    unit = where(learns, 1.0 / sqrt(variance), 0.0)
    relative = fast_expm1(spread * spread)
    ratio = fast_exp(smaller(spread * (reports.shift[0] - 0.5 * spread * (1.0 - shrinkage)), _LARGEST_LOG_FACTOR))
    # A count that is mostly zero adds its few events to the cells, and does not multiply them.
    additive = relative / (1.0 + relative)
    total = 0.0 * spread
    for i in range(kalman.compartments):
        total += absolute(own.before[i])
    narrowing = sqrt(relative / fast_expm1(smaller(spread * spread * shrinkage, 600.0)))
    for i in range(n):
        mean = system.y[i]
        moves = learns & (mean > EMPTY)
        covariance = where(moves, gain[i] / mean / reports.scale[0], 0.0)
        shared = _log_covariance(covariance)
        slope = shared / spread
        narrowed = smaller(-0.5 * slope * slope * (1.0 - shrinkage), _MOST_WIDENING)
        log_factor = (1.0 - additive) * (slope * reports.shift[0] + narrowed)
        log_factor += additive * _log_regression_factor(covariance / relative, ratio)
        factor = smaller(fast_exp(smaller(log_factor, _LARGEST_LOG_FACTOR)), own.most[i] * total / mean)
        kept = where(
            absolute(shared) > 1e-200,
            fast_expm1(smaller(shared * shrinkage, shared + _MOST_WIDENING)) / fast_expm1(shared),
            shrinkage,
        )
        system.y[i] = where(moves, mean * factor, mean)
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


@routine
def _conserve(own: LogPass) -> None:
    """Factors do not keep totals. So each cell that was not counted exactly takes a share of the error."""
    system, cells = own.kalman.system, own.kalman.compartments
    for i in range(cells):
        own.room[i] = where(system.y[system.n + i * system.columns + i] != 0.0, larger(system.y[i], 0.0), 0.0)
    for number in range(own.law_count):
        law = own.basis[number * cells :]
        for i in range(cells):
            law[i] = own.laws[number * cells + i]
        for earlier in range(number if own.laws_overlap else 0):
            other = own.basis[earlier * cells :]
            norm = _weighted_product(own, other, other)
            overlap = where(norm > EMPTY, _weighted_product(own, law, other) / norm, 0.0)
            for i in range(cells):
                law[i] -= overlap * other[i]
        _restore_total(own, law)


@kernel
def run_log_rows(own: LogPass, first: int, last: int) -> None:
    kalman, reports = own.kalman, own.reports
    for row in range(first, last):
        largest, corrected = arrive(kalman, row), False
        for entry in range(kalman.row_start[row], kalman.row_start[row + 1]):
            if reports.family[entry] == GAUSSIAN:
                take_entry(kalman, entry, largest)
                continue
            for i in range(0 if corrected else kalman.compartments):
                own.before[i] = kalman.system.y[i]
            _describe(own, entry, kalman.times[row])
            score(reports, entry)
            kalman.log_density[entry] = reports.log_density[entry]
            kalman.loglik[0] += reports.log_density[entry]
            _correct(own, entry)
            corrected = True
        if corrected:
            _conserve(own)
