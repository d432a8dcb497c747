"""The moment equations x' = b and C' = (grad b) C + C (grad b)' + Sigma, in counts.

The state `y` is the mean, then a matrix with a row for each mean. The matrix begins with the covariance, if that is
wanted; any further columns are carried along by grad b alone.
"""

import math

from epispec.dynamics.jumps import Jumps
from epispec.jit import Floats, Frame, Lanes, call, inlined, routine
from epispec.jit.packs import absolute, larger, where
from epispec.model.native import TangentsFunction, ValuesFunction

LARGEST_LATENT = 1e30  # past this, it has run away


class MomentSystem(Frame):
    """Each lane has its own parameters. A lane that has failed holds NaN."""

    jumps: Jumps
    n: int  # compartments, latent quantities and counters
    columns: int  # of the matrix
    covariance_columns: int  # n, or 0
    size: int  # of y
    y: Lanes
    failed_at: float = 0.0
    failed_state: Lanes

    rates_function: ValuesFunction  # used where there is no matrix
    tangents_function: TangentsFunction
    time: Floats
    x: Lanes
    p: Lanes
    work: Lanes
    work_tangents: Lanes
    rates: Lanes
    rate_tangents: Lanes

    noises: int  # sources of environmental noise
    slopes_function: TangentsFunction
    noise_seeds: Lanes
    noise_column: Lanes

    latent_at: int  # the first cell of those, which alone may be negative
    latent: int
    latent_function: ValuesFunction  # used where there is no matrix
    latent_tangents_function: TangentsFunction
    latent_terms: Lanes  # each drift, and then each sd
    latent_tangents: Lanes


@inlined
def load_state(system: MomentSystem, y: Lanes) -> None:
    """Into `x`. A step may overshoot an emptying compartment by its tolerance."""
    for i in range(system.n):
        system.x[i] = larger(0.0, y[i])
    for i in range(system.latent_at, system.latent_at + system.latent):
        system.x[i] = y[i]


@routine
def _add_latent(system: MomentSystem, y: Lanes, slope: Lanes) -> None:
    """NaN where one has run away, or has no sd."""
    n, columns, count, terms, tangents = (
        system.n,
        system.columns,
        system.latent,
        system.latent_terms,
        system.latent_tangents,
    )
    if columns:
        arguments = (
            system.time,
            system.x,
            system.p,
            system.work,
            terms,
            columns,
            y[n:],
            system.work_tangents,
            tangents,
        )
        call(system.latent_tangents_function, arguments)
    else:
        call(system.latent_function, (system.time, system.x, system.p, system.work, terms))
    for j in range(count):
        i, sd = system.latent_at + j, terms[count + j]
        slope[i] = where((sd >= 0.0) & (absolute(y[i]) < LARGEST_LATENT), terms[j], math.nan)
        for k in range(columns):
            slope[n + i * columns + k] = tangents[j * columns + k]
        if system.covariance_columns:
            slope[n + i * columns + i] += 0.5 * sd * sd


@routine
def _add_environmental_noise(system: MomentSystem, matrix: Lanes) -> None:
    """Half of g g' for each noise column g = sigma * db/dbeta."""
    jumps, noises, column, slopes = system.jumps, system.noises, system.noise_column, system.rate_tangents
    time, x, seeds = system.time, system.x, system.noise_seeds
    arguments = (time, x, system.p, system.work, system.rates, noises, seeds, system.work_tangents, slopes)
    call(system.slopes_function, arguments)
    for k in range(noises):
        for i in range(system.n):
            column[i] = 0.0
        for l in range(jumps.count):
            for entry in range(jumps.start[l], jumps.start[l + 1]):
                column[jumps.at[entry]] += jumps.step[entry] * slopes[l * noises + k]
        for i in range(system.n):
            for j in range(system.n):
                matrix[i * system.columns + j] += 0.5 * column[i] * column[j]


@routine
def moment_slopes(system: MomentSystem, t: float, y: Lanes, slope: Lanes) -> None:
    n, columns, covariance_columns = system.n, system.columns, system.covariance_columns
    x, rates, tangents, matrix = system.x, system.rates, system.rate_tangents, slope[n:]
    jump_start, jump_at, jump_step = system.jumps.start, system.jumps.at, system.jumps.step
    system.time[0] = t
    load_state(system, y)
    if columns:
        arguments = (system.time, x, system.p, system.work, rates, columns, y[n:], system.work_tangents, tangents)
        call(system.tangents_function, arguments)
    else:
        call(system.rates_function, (system.time, x, system.p, system.work, rates))
    for i in range(system.size):
        slope[i] = 0.0
    for l in range(system.jumps.count):
        half_rate = 0.5 * larger(0.0, rates[l])  # half, because the transpose is added below
        for entry in range(jump_start[l], jump_start[l + 1]):
            i, step = jump_at[entry], jump_step[entry]
            slope[i] += step * rates[l]
            for k in range(columns):
                matrix[i * columns + k] += step * tangents[l * columns + k]
            if covariance_columns:
                for other in range(jump_start[l], jump_start[l + 1]):
                    matrix[i * columns + jump_at[other]] += step * jump_step[other] * half_rate
    if system.latent:
        _add_latent(system, y, slope)
    if system.noises:
        _add_environmental_noise(system, matrix)
    for i in range(covariance_columns):
        for j in range(i + 1):
            both = matrix[i * columns + j] + matrix[j * columns + i]
            matrix[i * columns + j] = both
            matrix[j * columns + i] = both
