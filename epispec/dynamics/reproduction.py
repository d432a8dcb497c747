"""R0 from the next-generation matrix (Diekmann, Heesterbeek and Metz 1990)."""

from functools import cached_property

import numpy as np

from epispec.model import Model


class NextGeneration:
    """At the start, with the infected returned to susceptibility. A transition that adds to them is an infection."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.infected = np.flatnonzero(
            [name.partition("[")[0] in model.about["infected"] for name in model.compartments]
        )
        self.jumps = model.jumps[:, self.infected]
        self.is_infection = self.jumps.sum(axis=1) > 0

    @cached_property
    def _homes(self) -> dict[int, int]:
        """For each infected cell, the largest of the susceptible cells that are fewest transitions before it."""
        model, infected, homes = self.model, set(self.infected.tolist()), dict[int, int]()
        counts = model.initial_counts(model.values())
        moves = [
            (losing, gaining)
            for jump in model.jumps
            for losing in np.flatnonzero(jump < 0).tolist()
            for gaining in np.flatnonzero(jump > 0).tolist()
        ]
        while reached := [
            (to, homes.get(at, at))
            for at, to in moves
            if to in infected and to not in homes and (at in homes or at not in infected)
        ]:
            homes.update(sorted(reached, key=lambda pair: counts[pair[1]]))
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
        slopes = model.rate_tangents(
            model.start, self.free_state(p), p, np.eye(len(model.compartments))[:, self.infected]
        )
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
    return bool(model.about["infected"]) and not model.about["declares_r0"]
