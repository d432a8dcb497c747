"""The disease-free equilibrium: where the ODE leads with nobody infected, and with the rates as at the start.

Latent quantities stay at their start. A delay's hidden chain acts on nothing, and is left out.
"""

import warnings
from typing import Any

import numpy as np

from epispec.model import Model

_EMPTY = 1e-8  # of a typical count; within this of zero, the rates out of a compartment go through zero
_HORIZON = 1e4  # of the longest mean stay
_SETTLED = 1e-5
_MOST_STEPS = 1500
_MOST_GROWTH = 1e9
_COLUMNS_AT_ONCE = 256


class _Demography:
    """The kept transitions, as an ODE for `y`: the counts that they change. The others stay as in `x`."""

    def __init__(self, model: Model, p: np.ndarray, x: np.ndarray, is_kept: np.ndarray) -> None:
        from scipy import sparse

        self.model, self.p, self.x, self.is_kept = model, p, x, is_kept
        is_real = ~model.metadata.in_delay
        self.moving = np.flatnonzero(model.jumps[is_kept].any(axis=0) & is_real)
        jumps = model.jumps[np.ix_(is_kept, self.moving)]
        self.jumps, self.drained = sparse.csr_array(jumps.T, dtype=float), np.nonzero(jumps < 0)
        self.typical = max(x[is_real].sum(), model.scale(p)) / is_real.sum()
        self.empty = _EMPTY * self.typical
        self._is_sparse: bool | None = None

    def rates(self, y: np.ndarray) -> np.ndarray:
        """For each column of y. A rate that stops short at an empty compartment would stall the solver."""
        x = np.repeat(self.x[:, None], y.shape[1], axis=1)
        x[self.moving] = np.abs(y)
        rates = self.model.rates(self.model.start, x, self.p)[self.is_kept]
        np.multiply.at(rates, self.drained[0], np.clip(y[self.drained[1]] / self.empty, -1, 1))
        return rates

    def drift(self, t: float, y: np.ndarray) -> np.ndarray:
        return self.jumps @ self.rates(y[:, None])[:, 0]

    def jacobian(self, t: float, y: np.ndarray) -> Any:
        from scipy import sparse

        steps, rates = 1e-7 * np.abs(y) + 1e-3 * self.empty, self.rates(y[:, None])
        matrix = np.empty((len(y), len(y)))
        for first in range(0, len(y), _COLUMNS_AT_ONCE):
            own = steps[first : first + _COLUMNS_AT_ONCE]
            moved = self.rates(y[:, None] + np.eye(len(y), len(own), -first) * own)
            matrix[:, first : first + len(own)] = self.jumps @ np.nan_to_num((moved - rates) / own)
        if self._is_sparse is None:  # the solver keeps to the first kind
            self._is_sparse = bool(np.count_nonzero(matrix) < 0.05 * matrix.size)
        return sparse.csc_array(matrix) if self._is_sparse else matrix

    def longest_stay(self) -> float:
        """Judged with someone in every compartment, since the slowest may still be empty."""
        spread = self.x[self.moving] + self.typical
        rates = self.rates(spread[:, None])
        return spread.max() / rates[rates > 0].min(initial=np.inf)


def disease_free_equilibrium(model: Model, p: np.ndarray, x: np.ndarray) -> np.ndarray | None:
    """From x, in which nobody is infected. None if the population dies out, or the counts do not settle."""
    is_kept = np.count_nonzero(model.jumps[:, model.metadata.infected], axis=1) == 0  # so no case is imported
    is_kept &= np.array([not cell.of_delay for cell in model.metadata.transitions], dtype=bool)
    is_real = ~model.metadata.in_delay
    rates, jumps = model.rates(model.start, x, p)[is_kept], model.jumps[np.ix_(is_kept, is_real)]
    if not np.isfinite(rates).all():
        return None
    if np.all(np.abs(rates @ jumps) <= 1e-12 * (np.abs(rates) @ np.abs(jumps))):
        return x
    from scipy.integrate import BDF

    system = _Demography(model, p, x, is_kept)
    # A count that no rate reads, such as that of the dead, need not settle.
    is_read = np.array([cell.read_by_rates for cell in model.metadata.compartments])[system.moving]
    end, earlier = _HORIZON * system.longest_stay(), x[system.moving]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        solver = BDF(system.drift, 0, earlier, end, jac=system.jacobian, rtol=1e-5, atol=1e-2 * system.empty)
        for _ in range(_MOST_STEPS):
            earlier = solver.y if solver.t < end / 2 else earlier
            if solver.status != "running" or not np.all(np.abs(solver.y[is_read]) < _MOST_GROWTH * system.typical):
                break
            solver.step()
    is_still = np.abs(solver.y - earlier) <= _SETTLED * np.abs(solver.y) + 2 * system.empty
    settled = x.copy()
    settled[system.moving] = np.where(solver.y > 2 * system.empty, solver.y, 0)
    return settled if solver.status == "finished" and is_still[is_read].all() and settled[is_real].any() else None
