"""R0 from the next-generation matrix (Diekmann, Heesterbeek and Metz 1990)."""

from functools import cached_property

import numpy as np

from epispec.model import Model

_TRACE = 1e-12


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

    def values(self, thetas: np.ndarray) -> np.ndarray:
        """For each row of `thetas`. Infinite where some of the infected never leave."""
        model, p = self.model, self.model.values(thetas)
        x = self.free_state(p)
        if model.metadata.has_stages:  # a stage's share of its compartment needs someone there
            x[self.infected] = _TRACE
        slopes = model.rate_tangents(model.start, x, p, np.eye(len(model.compartments))[:, self.infected])
        found = np.full(len(thetas), np.nan)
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
