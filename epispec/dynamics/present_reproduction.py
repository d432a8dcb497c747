"""R(t) and the growth rate: the next-generation matrix at a given time and state."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from epispec.dynamics.reproduction import NextGeneration
from epispec.model import Model
from epispec.spec.types import RT

GROWTH_RATE = "growth_rate"
_TRACE = 1e-12
_MOST_NUMBERS = 2_000_000  # in hand at once
_SQUARINGS = 24


def has_built_in_rt(model: Model) -> bool:
    return RT in built_in_names(model)


def built_in_names(model: Model) -> list[str]:
    """Those of Rt and the growth rate that `infected` gives. A name of the spec's own wins."""
    metadata = model.metadata
    if not metadata.infected.size or (model.latent and latent_routes(model)):
        return []
    names = (*model.sums, *model.latent, *model.transition_sums, *metadata.observations, *metadata.outputs)
    taken = {name.partition("[")[0] for name in (*names, *metadata.hidden_outputs)}
    return [name for name in (RT, GROWTH_RATE) if name not in taken]


def followed_names(model: Model) -> list[str]:
    """What has a band over the past and the future, beside the counts."""
    metadata = model.metadata
    return [*model.latent, *metadata.outputs, *metadata.hidden_outputs, *built_in_names(model)]


def doubling_times(growth: np.ndarray) -> np.ndarray:
    """Negative for a halving."""
    with np.errstate(divide="ignore"):
        return math.log(2) / growth


@np.errstate(all="ignore")
def latent_routes(model: Model) -> list[str]:
    """The latent quantities that infect by themselves and that the infected feed, as a reservoir does."""
    generation, cells = NextGeneration(model), model.latent_cells
    p = model.values(model.inner_theta(np.ones(len(model.parameters), dtype=bool)))
    free = np.append(generation.free_state(p), model.initial_state(p)[cells])
    moved = free[:, None] + np.eye(len(free))[:, cells] * 0.01
    rates = model.rates(model.start, np.column_stack([free, moved]), p)[generation.is_infection]
    infects = np.any(np.abs(rates[:, 1:] - rates[:, :1]) > 1e-9 * np.abs(rates[:, 1:]), axis=0)
    drifts = model.latent_terms(model.start, np.column_stack([free, generation.with_trace(free, 1), moved]), p)[0]
    follows = drifts[:, 1:] != drifts[:, :1]  # the infected, and then each latent quantity
    is_fed = follows[:, 0]
    for _ in model.latent:
        is_fed = is_fed | follows[:, 1:] @ is_fed
    return np.array(model.latent)[infects & is_fed].tolist()


class PresentReproduction:
    """The rates are taken per infected, as they stand. So Rt is 1 wherever the infected stay as they are."""

    def __init__(self, model: Model) -> None:
        self.model, self.generation = model, NextGeneration(model)
        self.infected = self.generation.infected
        self.involved = np.flatnonzero(self.generation.jumps.any(axis=1))

    @cached_property
    def _directions(self) -> np.ndarray:
        return np.eye(self.model.state_size)[:, self.infected]

    def of(self, t: np.ndarray | float, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        """[Rt or growth rate, ...]. The axes of x and p after the first broadcast with t."""
        shape = np.broadcast_shapes(np.shape(t), x.shape[1:], p.shape[1:])
        found = np.empty((2, math.prod(shape)))
        each = len(self.infected) * (len(self.model.transitions) + self.model.metadata.work_size + len(self.infected))
        size = max(1, _MOST_NUMBERS // (each + len(p)))
        for first in range(0, found.shape[1], size):
            at = np.unravel_index(np.arange(first, min(first + size, found.shape[1])), shape or (1,))
            own_t, own_x, own_p = (
                _taken(own, shape or (1,), at) for own in (np.asarray(t)[None], x[: self.model.state_size], p)
            )
            found[:, first : first + size] = self._of_columns(own_t[0], own_x, own_p)
        return found.reshape(2, *shape)

    @np.errstate(all="ignore")
    def _of_columns(self, t: np.ndarray, x: np.ndarray, p: np.ndarray) -> np.ndarray:
        model, x = self.model, self.model.floored(x)
        x[self.infected] = np.maximum(x[self.infected], _TRACE)
        slopes = np.maximum(model.rate_tangents(t, x, p, self._directions)[self.involved], 0)
        # What an infection's rate would be with nobody infected is imported, and no one's offspring.
        rates = model.rates(t, x, p)[self.involved]
        own = rates - np.nan_to_num(model.rates(t, self.generation.with_trace(x, _TRACE * 1e-9), p)[self.involved])
        linear = (slopes * x[self.infected].T).sum(axis=2)
        slopes *= np.where((linear > 1e-6 * rates) & (own > 0), own / linear, 1)[..., None]
        jumps, is_new = self.generation.jumps[self.involved].astype(float), self.generation.is_infection[self.involved]
        new, other = (np.tensordot(jumps[part], slopes[part], (0, 0)).swapaxes(0, 1) for part in (is_new, ~is_new))
        found = np.full((2, len(t)), np.nan)
        is_sound = np.isfinite(slopes).all(axis=(0, 2))
        new, other = new[is_sound], other[is_sound]
        found[1, is_sound] = _leading_eigenvalue(new + other)
        leaves = np.linalg.slogdet(other)[0] != 0
        entries = np.flatnonzero(jumps[is_new].any(axis=0))  # the other rows of F are zero
        offspring = np.linalg.solve(-other[leaves].swapaxes(1, 2), new[leaves][:, entries].swapaxes(1, 2))
        numbers = np.full(len(new), np.inf)
        numbers[leaves] = _leading_eigenvalue(offspring[:, entries]) if len(entries) else 0
        found[0, is_sound] = numbers
        return found


def _taken(array: np.ndarray, shape: tuple[int, ...], at: tuple[Any, ...]) -> np.ndarray:
    padded = array.reshape(len(array), *[1] * (len(shape) + 1 - array.ndim), *array.shape[1:])
    return np.broadcast_to(padded, (len(array), *shape))[:, *at]


def _leading_eigenvalue(matrices: np.ndarray) -> np.ndarray:
    """Of matrices with nothing negative off their diagonals, by squaring: LAPACK takes far longer for each."""
    size = matrices.shape[-1]
    if size <= 2:
        first, last = matrices[:, 0, 0], matrices[:, -1, -1]
        crossed = matrices[:, 0, -1] * matrices[:, -1, 0] * (size - 1)
        return (first + last) / 2 + np.sqrt(np.maximum((first - last) ** 2 / 4 + crossed, 0))
    shift = 1.1 * np.abs(matrices).max(axis=(1, 2), initial=0) + 1e-300
    power, found, going = (
        matrices / shift[:, None, None] + np.eye(size),
        np.full(len(shift), np.nan),
        np.arange(len(shift)),
    )
    for _ in range(_SQUARINGS // 3):
        for _ in range(3):
            power = power @ power
        power /= np.abs(power).max(axis=(1, 2), keepdims=True, initial=0)
        vector = power.sum(axis=2)
        value = np.einsum("kij,kj->k", matrices[going], vector) / vector.sum(axis=1)
        is_open = ~(np.abs(value - found[going]) < 1e-7 * shift[going])
        found[going] = value
        power, going = power[is_open], going[is_open]
    return found
