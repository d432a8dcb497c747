"""The moment equations x' = b and C' = (grad b) C + C (grad b)' + Sigma, in counts.

A flow's state `y` is the mean, then a matrix with a row for each mean and `count` columns. Its first
`spread` columns are the covariance; any others are carried along by grad b alone.
"""

from epispec.jit.compiling import Compiled, routine
from epispec.jit.frames import call
from epispec.jit.packs import larger


@routine
def _add_environmental_noise(flow: Compiled, matrix: Compiled) -> None:
    """Half of g g' for each noise column g = sigma * db/dbeta."""
    jumps, noises, column, slopes = flow.jumps, flow.noises, flow.noise_column, flow.rate_tangents
    arguments = (flow.time, flow.x, flow.p, flow.work, flow.rates, noises, flow.noise_seeds, flow.work_tangents, slopes)
    call(flow.slope_function, arguments)
    for k in range(noises):
        for i in range(flow.n):
            column[i] = 0.0
        for l in range(jumps.count):
            for entry in range(jumps.start[l], jumps.start[l + 1]):
                column[jumps.at[entry]] += jumps.step[entry] * slopes[l * noises + k]
        for i in range(flow.n):
            for j in range(flow.n):
                matrix[i * flow.count + j] += 0.5 * column[i] * column[j]


@routine
def moment_slopes(flow: Compiled, t: float, y: Compiled, slope: Compiled) -> None:
    n, count, spread = flow.n, flow.count, flow.spread
    x, rates, tangents, matrix = flow.x, flow.rates, flow.rate_tangents, slope[n:]
    jump_start, jump_at, jump_step = flow.jumps.start, flow.jumps.at, flow.jumps.step
    flow.time[0] = t
    for i in range(n):
        x[i] = larger(0.0, y[i])  # a step may overshoot an emptying compartment by its tolerance
    if count:
        call(flow.function, (flow.time, x, flow.p, flow.work, rates, count, y[n:], flow.work_tangents, tangents))
    else:
        call(flow.function, (flow.time, x, flow.p, flow.work, rates))
    for i in range(flow.size):
        slope[i] = 0.0
    for l in range(flow.jumps.count):
        half_rate = 0.5 * larger(0.0, rates[l])  # half, because the transpose is added below
        for entry in range(jump_start[l], jump_start[l + 1]):
            i, step = jump_at[entry], jump_step[entry]
            slope[i] += step * rates[l]
            for k in range(count):
                matrix[i * count + k] += step * tangents[l * count + k]
            if spread:
                for other in range(jump_start[l], jump_start[l + 1]):
                    matrix[i * count + jump_at[other]] += step * jump_step[other] * half_rate
    if flow.noises:
        _add_environmental_noise(flow, matrix)
    for i in range(spread):
        for j in range(i + 1):
            both = matrix[i * count + j] + matrix[j * count + i]
            matrix[i * count + j] = both
            matrix[j * count + i] = both
