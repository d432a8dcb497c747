"""The settings of the study `reports`, fixed before any of them was run.

Reports, N, I0 and rho form the orthogonal array L16. Each of the eight combinations of model, period and cut appears
twice. The cut splits every level of the first four evenly, and the model and the period split none worse than 3 to 1.
"""

from typing import Literal, NamedTuple


class Cell(NamedTuple):
    number: int
    k: float | None  # the negative binomial's size, or None for Poisson reports
    population: int
    infectious: int  # at first
    rho: float
    model: Literal["SIR", "SEIR"]
    period: int  # days in a row
    cut: bool  # the rows end before the peak


GRID = (
    Cell(1, None, 1_000, 1, 0.05, "SIR", 1, False),
    Cell(2, None, 10_000, 3, 0.25, "SIR", 7, False),
    Cell(3, None, 100_000, 8, 0.5, "SIR", 1, True),
    Cell(4, None, 1_000_000, 20, 0.1, "SEIR", 1, True),
    Cell(5, 2, 1_000, 3, 0.1, "SIR", 1, True),
    Cell(6, 2, 10_000, 1, 0.5, "SEIR", 1, True),
    Cell(7, 2, 100_000, 20, 0.25, "SIR", 1, False),
    Cell(8, 2, 1_000_000, 8, 0.05, "SIR", 7, False),
    Cell(9, 5, 1_000, 8, 0.25, "SEIR", 7, True),
    Cell(10, 5, 10_000, 20, 0.05, "SIR", 7, True),
    Cell(11, 5, 100_000, 1, 0.1, "SEIR", 7, False),
    Cell(12, 5, 1_000_000, 3, 0.5, "SEIR", 1, False),
    Cell(13, 10, 1_000, 20, 0.5, "SEIR", 7, False),
    Cell(14, 10, 10_000, 8, 0.1, "SEIR", 1, False),
    Cell(15, 10, 100_000, 3, 0.05, "SEIR", 7, True),
    Cell(16, 10, 1_000_000, 1, 0.25, "SIR", 7, True),
)
