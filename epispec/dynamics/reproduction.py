"""R0 from the next-generation matrix (Diekmann, Heesterbeek and Metz 1990)."""

from functools import cached_property

import numpy as np

from epispec.model import Model

_TRACE = 1e-100
_TRACE_IN_STAGES = 1e-12  # their rates are divided by the count, and 1 - exp(-count) must not round to zero
_FAR = 1e-6  # a trace that is far larger, and still far less than one individual


class NextGeneration:
    """At the start, with the infected returned to susceptibility. A transition that adds to them is an infection."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.infected = model.metadata.infected
        self.jumps = model.jumps[:, self.infected]
        self.is_infection = self.jumps.sum(axis=1) > 0

    @cached_property
    def _homes(self) -> dict[int, int]:
        """For each infected cell, the nearest uninfected cell before it; of several, the one that sends it most."""
        model, infected, homes = self.model, set(self.infected.tolist()), dict[int, int]()
        p = model.values(model.inner_theta(np.ones(len(model.parameters), dtype=bool)))
        counts = model.initial_counts(p) + np.isin(np.arange(len(model.compartments)), self.infected)
        moves = [
            (flow, losing, gaining)
            for jump, flow in zip(model.jumps, np.nan_to_num(model.rates(model.start, counts, p)).tolist(), strict=True)
            for losing in np.flatnonzero(jump < 0).tolist()
            for gaining in np.flatnonzero(jump > 0).tolist()
        ]
        while reached := [
            (to, homes.get(at, at))
            for _, at, to in sorted(moves)
            if to in infected and to not in homes and (at in homes or at not in infected)
        ]:
            homes.update(reached)
        return homes

    def free_state(self, p: np.ndarray) -> np.ndarray:
        x = self.model.initial_counts(p).copy()
        for cell, home in self._homes.items():
            x[home] += x[cell]
        x[self.infected] = 0
        return x

    def with_trace(self, x: np.ndarray, trace: float | None = None) -> np.ndarray:
        """A slope there is the one-sided one, on whichever branch a rate takes for the first few infected."""
        x = x.copy()
        x[self.infected] = trace or (_TRACE_IN_STAGES if self.model.metadata.has_stages else _TRACE)
        return x

    def _slopes(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        directions = np.zeros((len(x), len(self.infected)))
        directions[self.infected] = np.eye(len(self.infected))
        slopes = self.model.rate_tangents(self.model.start, x, p, directions)
        return np.where(np.abs(slopes) < 1e-50, 0, slopes)  # the trace itself, as in the slope of I^2

    @cached_property
    def _irregular(self) -> tuple[np.ndarray, np.ndarray]:
        """Masks of the transitions whose rates, for the first few infected, rise like a root; and that jump."""
        model, p = self.model, self.model.values()
        free, along = self.free_state(p), self.with_trace(np.zeros(len(model.compartments)), 1)[:, None]
        x = np.column_stack([free, *(self.with_trace(free, trace) for trace in (_TRACE_IN_STAGES, 1e-9, _FAR, 1))])
        families = [model.metadata.compartments[at].family for at in self.infected]
        _, family, cells = np.unique(families, return_inverse=True, return_counts=True)
        individual = 1.001 if model.scale(p) >= 10 else _FAR  # a smaller population is one of shares
        x[self.infected, -1] = individual / cells[family]
        none, trace, _, _, one = model.rates(model.start, x, p).T
        _, near, middle, far, last = np.abs(model.rate_tangents(model.start, x, p, along)[..., 0].T)
        with np.errstate(invalid="ignore"):
            is_root = (near > 1.005 * middle) & (middle > 1.005 * far + _FAR * last)
            jumps = np.abs(trace - none) > _FAR * (near + np.abs(one))
            starts_late = (near == 0) & (far == 0) & (trace == 0) & (one > 0)
        matters = np.count_nonzero(self.jumps, axis=1) > 0
        return is_root & matters, (jumps | starts_late) & matters

    def out_of_proportion(self) -> list[str]:
        """The transitions that no slope describes for the first few infected."""
        cells = (self.model.metadata.transitions[at] for at in np.flatnonzero(np.logical_or(*self._irregular)))
        return list(dict.fromkeys(cell.family for cell in cells))

    def values(self, thetas: np.ndarray) -> np.ndarray:
        """For each row of `thetas`. Infinite where some of the infected never leave, or infection rises like a root."""
        p = self.model.values(thetas)
        return self.values_at(self.free_state(p), p)

    def values_at(self, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """For each column of these counts, in which nobody is infected."""
        if (self._irregular[0] & self.is_infection).any():
            return np.full(p.shape[1], np.inf)
        slopes = self._slopes(self.with_trace(x), p)
        found = np.full(p.shape[1], np.nan)
        for at, own in enumerate(slopes.swapaxes(0, 1)):
            new, other = (self.jumps[part].T @ own[part] for part in (self.is_infection, ~self.is_infection))
            if np.isfinite(own).all():
                try:
                    found[at] = np.abs(np.linalg.eigvals(np.linalg.solve(-other, new))).max()
                except np.linalg.LinAlgError:
                    found[at] = np.inf
        return found


def has_own_r0(model: Model) -> bool:
    """Whether the spec lists the infected, and leaves the name R0 free."""
    return model.metadata.infected.size > 0 and not model.metadata.declares_r0
