"""The Kalman filter's kernel: one pass over a schedule's rows.

Entries are taken one at a time, each given those before it. One whose variance has then vanished is fixed
by a conservation law or an absorbing state, and adds nothing: so the likelihood is that of the reduced coordinates.
With `offset`, the mean is a path that is never corrected plus a deviation in the last column: Guy et al.'s contrast.
"""

import math

from epispec.dynamics.events import apply_to_moments
from epispec.dynamics.moments import load_state
from epispec.dynamics.stepper import Integration, advance
from epispec.filters.reports.outliers import mixed, outlier_log_density
from epispec.filters.schedule import EXACT, MODELLED, PEEK, RESET, START
from epispec.jit import Floats, Frame, Ints, Lanes, Pack, call, inlined, kernel, routine
from epispec.jit.packs import absolute, lanes_where, larger, log, where
from epispec.model.native import TangentsFunction, ValuesFunction
from epispec.numerics.families import GAUSSIAN, LOGNORMAL, NEGATIVE_BINOMIAL, POISSON

_CANCELLED = 1e-10  # of a variance before its row's updates: what is left below this is rounding error
_CANCELLED_IN_ROW = 1e-13  # the same, of the largest variance in the row
_NEGLIGIBLE = 1e-11  # a variance in counts that only rounding error in an empty compartment gives


class Linearisation(Frame):
    """The model's observations at one row."""

    count: int
    has_third: bool  # argument
    outliers_at: int  # where their shares begin in `out`, or -1
    outlier_family: Ints  # by observation, from `reports.outliers`
    family: Ints
    arguments_function: ValuesFunction  # used without a covariance
    moments_function: TangentsFunction
    out: Lanes  # every mean and then every variance; or the arguments, likewise
    slopes: Lanes  # of those, by each cell of the state
    identity: Lanes
    least_variance: Floats


class KalmanPass(Frame):
    system: Integration
    observations: Linearisation
    offset: bool
    compartments: int
    initial_at: int  # in p
    has_uncertain_start: bool
    start_moments: Lanes  # then, the state's mean and its covariance, without the counters

    # Row r has the entries from row_start[r] up to row_start[r + 1].
    times: Floats
    restarts: Ints
    row_start: Ints
    kind: Ints
    target: Ints
    value: Floats
    least_variance: Floats  # in an entry's score alone
    is_unfinished: Ints  # then its mean is multiplied by its share, and by a factor whose variance is its spread
    share: Floats
    spread: Floats
    # Sum s has the cells from sum_at[sum_start[s]] up to the next sum's.
    sum_start: Ints
    sum_at: Ints

    gain: Lanes  # the covariance of the entry in hand with the state
    # By entry. Without a covariance, these three hold an observation's arguments.
    predicted: Lanes
    variance: Lanes
    log_density: Lanes
    loglik: Lanes
    outlier_share: Lanes  # by entry, as is the next, if the model has outliers
    outlier_chance: Lanes  # given the entry


@routine
def _project_sum(kalman: KalmanPass, entry: int) -> None:
    system, target = kalman.system, kalman.target[entry]
    n, columns, matrix = system.n, system.columns, system.y[system.n :]
    kalman.predicted[entry] = 0.0
    kalman.variance[entry] = 0.0
    for i in range(system.covariance_columns):
        kalman.gain[i] = 0.0
    for member in range(kalman.sum_start[target], kalman.sum_start[target + 1]):
        cell = kalman.sum_at[member]
        kalman.predicted[entry] += system.y[cell]
        if kalman.offset:
            kalman.predicted[entry] += matrix[cell * columns + n]
        for i in range(system.covariance_columns):
            kalman.gain[i] += matrix[cell * columns + i]
    if system.covariance_columns:
        for member in range(kalman.sum_start[target], kalman.sum_start[target + 1]):
            kalman.variance[entry] += kalman.gain[kalman.sum_at[member]]


@routine
def _condition(kalman: KalmanPass, innovation: Pack, precision: Pack, trust: Pack) -> None:
    """`trust` is the chance that the entry is no outlier. The result has the moments of the two cases together."""
    system, gain = kalman.system, kalman.gain
    n, columns, matrix = system.n, system.columns, system.y[system.n :]
    doubt = where(trust < 1.0, (1.0 - trust) * innovation * innovation * precision, 0.0)
    for i in range(system.covariance_columns):
        weight = gain[i] * precision * trust
        if kalman.offset:
            matrix[i * columns + n] += weight * innovation
        else:
            system.y[i] += weight * innovation
        weight *= 1.0 - doubt
        for j in range(i + 1):
            reduced = matrix[i * columns + j] - weight * gain[j]
            matrix[i * columns + j] = reduced
            matrix[j * columns + i] = reduced


@routine
def _pin(kalman: KalmanPass, entry: int) -> None:
    """Make an entry's one cell known exactly, free of the rounding error that an update leaves."""
    member, value = kalman.sum_start[kalman.target[entry]], kalman.value[entry]
    if kalman.sum_start[kalman.target[entry] + 1] != member + 1:
        return
    cell = kalman.sum_at[member]
    system = kalman.system
    matrix = system.y[system.n :]
    if not kalman.offset or kalman.kind[entry] != EXACT:
        system.y[cell] = value + 0.0 * system.y[cell]  # a failed lane stays NaN
    if kalman.offset:
        matrix[cell * system.columns + system.n] = value - system.y[cell]
    for i in range(system.covariance_columns):
        matrix[cell * system.columns + i] = 0.0
        matrix[i * system.columns + cell] = 0.0


@routine
def linearise(kalman: KalmanPass, t: float) -> None:
    """The observations at the predicted mean: their moments and slopes, or without a covariance their arguments."""
    system, observations = kalman.system, kalman.observations
    system.time[0] = t
    load_state(system, system.y)
    time, x, p, work, out = system.time, system.x, system.p, system.work, observations.out
    if system.covariance_columns:
        arguments = (time, x, p, work, out, system.n, observations.identity, system.work_tangents, observations.slopes)
        call(observations.moments_function, arguments)
    else:
        call(observations.arguments_function, (time, x, p, work, out))


@routine
def project_observation(kalman: KalmanPass, entry: int) -> None:
    system, observations, number = kalman.system, kalman.observations, kalman.target[entry]
    n, columns, matrix = system.n, system.columns, system.y[system.n :]
    mean, variance = observations.out[number], observations.out[observations.count + number]
    if system.covariance_columns:
        variance = where((variance >= 0.0) & (variance < math.inf), variance, math.nan)
    for i in range(system.covariance_columns):
        kalman.gain[i] = 0.0
    for cell in range(system.covariance_columns):
        slope = observations.slopes[number * n + cell]
        if lanes_where(slope != 0.0):
            mean += slope * (system.y[cell] - system.x[cell] + (matrix[cell * columns + n] if kalman.offset else 0.0))
            for i in range(n):
                kalman.gain[i] += slope * matrix[cell * columns + i]
    for cell in range(system.covariance_columns):
        variance += observations.slopes[number * n + cell] * kalman.gain[cell]
    if observations.has_third and not system.covariance_columns:
        kalman.log_density[entry] = observations.out[2 * observations.count + number]
    if observations.outliers_at >= 0:
        kalman.outlier_share[entry] = observations.out[observations.outliers_at + number]
    kalman.predicted[entry] = mean
    kalman.variance[entry] = (
        larger(observations.least_variance[number], variance) if system.covariance_columns else variance
    )


@routine
def as_published(kalman: KalmanPass, entry: int, share: Pack) -> None:
    """Turns what was projected of a final value into that of one which is still to be revised. A count is thinned."""
    number, mean, variance = kalman.target[entry], kalman.predicted[entry], kalman.variance[entry]
    family = kalman.observations.family[number]
    count = larger(mean, 0.0) * (0.0 if family in (GAUSSIAN, LOGNORMAL) else 1.0)
    lost = 1.0 - share if family in (POISSON, NEGATIVE_BINOMIAL) else larger(1.0 - share, 0.0)
    variance += kalman.spread[entry] * larger(mean * mean + variance - count, 0.0)
    kalman.predicted[entry] = share * mean
    kalman.variance[entry] = larger(
        kalman.observations.least_variance[number], share * (share * variance + lost * count)
    )
    for i in range(kalman.system.covariance_columns):
        kalman.gain[i] *= share


@routine
def _project(kalman: KalmanPass, entry: int) -> None:
    """The mean and variance of an entry, and in `gain` its covariance with the state."""
    if kalman.kind[entry] == MODELLED:
        project_observation(kalman, entry)
        if kalman.is_unfinished[entry]:
            as_published(kalman, entry, kalman.share[entry] + 0.0 * kalman.predicted[entry])
    else:
        _project_sum(kalman, entry)


@routine
def allow_for_outlier(kalman: KalmanPass, entry: int) -> Pack:
    """Mixes the entry's density with an outlier's. Returns the chance that it is none."""
    observations, number, share = kalman.observations, kalman.target[entry], kalman.outlier_share[entry]
    mean, variance = kalman.predicted[entry], observations.out[observations.count + number]
    variance *= kalman.share[entry] ** 2
    wide = outlier_log_density(observations.outlier_family[number], kalman.value[entry], mean, variance)
    kalman.log_density[entry], trust = mixed(kalman.log_density[entry], wide, share)
    kalman.outlier_chance[entry] = 1.0 - trust
    return trust


@inlined
def _observe(kalman: KalmanPass, entry: int, largest: Pack) -> None:
    threshold = (
        _CANCELLED * kalman.variance[entry] + _CANCELLED_IN_ROW * largest + (0.0 if kalman.offset else _NEGLIGIBLE)
    )
    _project(kalman, entry)
    value, variance = kalman.value[entry], kalman.variance[entry]
    if kalman.kind[entry] == MODELLED:  # noise of its own keeps an observation random, on whatever scale
        own_variance = kalman.observations.out[kalman.observations.count + kalman.target[entry]]
        threshold = where(own_variance > 0.0, 0.0, threshold)
    innovation = value - kalman.predicted[entry]
    is_random = ~(variance <= threshold)
    precision = where(is_random, 1.0 / variance, 0.0)
    scored = larger(kalman.least_variance[entry], variance)
    density = -0.5 * (log(2 * math.pi * scored) + innovation * innovation * (1.0 / scored))
    agrees = absolute(innovation) <= 1e-5 + 1e-9 * abs(value)
    kalman.log_density[entry] = where(is_random, density, where(agrees, 0.0, -math.inf))
    kalman.variance[entry] = where(is_random, variance, 0.0)
    trust = where(is_random, 1.0, 1.0)
    if kalman.kind[entry] == MODELLED and kalman.observations.outliers_at >= 0:
        trust = allow_for_outlier(kalman, entry)
    kalman.loglik[0] += kalman.log_density[entry]
    _condition(kalman, innovation, precision, trust)


@routine
def _restart(kalman: KalmanPass) -> None:
    system = kalman.system
    for i in range(system.size):
        system.y[i] = 0.0
    cells = kalman.compartments + system.latent
    for i in range(cells):
        system.y[i] = kalman.start_moments[i] if kalman.has_uncertain_start else system.p[kalman.initial_at + i]
        for j in range(cells if kalman.has_uncertain_start else 0):
            system.y[system.n + i * system.columns + j] = kalman.start_moments[(1 + i) * cells + j]
    system.next_stop = 0


@routine
def arrive(kalman: KalmanPass, row: int) -> Pack:
    """Moves to a row. Returns the largest variance among its entries."""
    system = kalman.system
    if kalman.restarts[row]:
        _restart(kalman)
        apply_to_moments(system, system.events, kalman.times[row])  # a row that gives the state overwrites this
    else:
        advance(system, kalman.times[row - 1], kalman.times[row])
    largest, linearised = 0.0 * system.y[0], False
    for entry in range(kalman.row_start[row], kalman.row_start[row + 1]):
        kind = kalman.kind[entry]
        if kind == START:
            _pin(kalman, entry)
        if kind == MODELLED and not linearised:
            linearise(kalman, kalman.times[row])
            linearised = True
        if kind in (EXACT, MODELLED):
            _project(kalman, entry)
            largest = larger(kalman.variance[entry], largest)
    return largest


@inlined
def take_entry(kalman: KalmanPass, entry: int, largest: Pack) -> None:
    kind, has_covariance = kalman.kind[entry], kalman.system.covariance_columns > 0
    if kind == PEEK:
        _project(kalman, entry)
    if kind in (EXACT, MODELLED) and has_covariance:
        _observe(kalman, entry, largest)
    if kind == RESET or (kind == EXACT and has_covariance):
        _pin(kalman, entry)


@kernel
def run_rows(kalman: KalmanPass, first: int, last: int) -> None:
    for row in range(first, last):
        largest = arrive(kalman, row)
        for entry in range(kalman.row_start[row], kalman.row_start[row + 1]):
            take_entry(kalman, entry, largest)
