"""How a spec maps onto a graph: each rate as spontaneous moves and pairwise contacts.

Per member of `from`, a rate must be c + the sum over senders j of (e_j + s_j / N) X_j. Then c is spontaneous,
e_j acts on each edge, and each sender splits s_j among its neighbours. The module's own rates give these numbers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from epispec.errors import InputError
from epispec.model import Model

SPONTANEOUS, PER_EDGE, SPLIT = range(3)
GONE = -1  # in place of the compartment that a transition without `to` leads to

_SIZE = 1024.0
_ROUNDING = 1e-9
_FORMS = "On a network a rate is a sum of terms c*S (spontaneous), c*S*I/N (split by the sender) and c*S*I (per edge)."


def _refuse(what: str, hint: str = _FORMS) -> NoReturn:
    raise InputError("E230", f"{what}, so the model cannot run on a network", hint)


def move_ends(model: Model) -> list[tuple[int, int] | None]:
    """Each transition's `from` and `to`; None unless it moves one individual."""
    ends: list[tuple[int, int] | None] = []
    for jump in model.jumps:
        losing, gaining = np.flatnonzero(jump < 0), np.flatnonzero(jump > 0)
        is_move = len(losing) == 1 and np.abs(jump).sum() == 1 + len(gaining) <= 2
        ends.append((int(losing[0]), int(gaining[0]) if len(gaining) else GONE) if is_move else None)
    return ends


def usual_state(model: Model) -> int:
    """Where someone is if nothing says otherwise: the largest at first of the compartments that can be left."""
    return int(np.argmax(np.where(model.jumps.min(axis=0) < 0, model.initial_counts(model.values()), -1)))


@dataclass(frozen=True)
class Routes:
    """Arrays with an entry for each route. A spontaneous route's sender is its own `from`."""

    model: Model
    transition: np.ndarray
    kind: np.ndarray
    sender: np.ndarray
    source: np.ndarray
    target: np.ndarray

    def coefficients(self, thetas: np.ndarray) -> np.ndarray:
        """[theta, route]."""
        return _terms(self.model, self.transition, self.source, self.sender, thetas)[
            self.kind, np.arange(len(self.kind))
        ].T

    @cached_property
    def contact_transitions(self) -> list[int]:
        return np.unique(self.transition[self.kind != SPONTANEOUS]).tolist()

    def mean_stay(self, compartment: int, thetas: np.ndarray) -> np.ndarray:
        """Until a spontaneous move, for a multiplier of 1."""
        with np.errstate(divide="ignore"):
            return 1 / self.coefficients(thetas)[:, (self.kind == SPONTANEOUS) & (self.source == compartment)].sum(
                axis=1
            )


def values_at(model: Model, thetas: np.ndarray, size: float) -> np.ndarray:
    """p for each theta, with N at `size`."""
    p = np.repeat(model.given[:, None], len(thetas), axis=1)
    p[: len(model.parameters)] = thetas.T
    p[model.metadata.scale_at if model.metadata.given_scale_at is None else model.metadata.given_scale_at] = size
    return model.with_derived(p)


def _terms(
    model: Model, transition: np.ndarray, source: np.ndarray, sender: np.ndarray, thetas: np.ndarray
) -> np.ndarray:
    """[kind, probe, theta]: c, e and s, from states with everyone in `from`, or half of them senders, at two sizes."""
    probes = np.arange(len(transition))
    shares = np.zeros((len(model.compartments), len(probes), 2, 1))
    shares[source, probes] = [[1.0], [0.5]]
    shares[sender, probes, 1] += 0.5
    per_head = []
    for size in (_SIZE, 2 * _SIZE):
        rates = model.rates(model.start, size * shares, values_at(model, thetas, size))[transition, probes]
        per_head.append(rates / (size * shares[source, probes]))
    alone = per_head[0][:, 0]
    small, large = (2 * (found[:, 1] - found[:, 0]) for found in per_head)  # e N + s
    return np.array([alone, (large - small) / _SIZE, 2 * small - large])


def find_routes(model: Model) -> Routes:
    metadata, ends = model.metadata, move_ends(model)
    if metadata.events or metadata.noise:
        _refuse("the spec has scheduled events or environmental noise", "Remove them, or leave out the network.")
    if model.latent or metadata.in_delay.any():
        what = f"the latent quantity '{model.latent[0]}'" if model.latent else "a reporting delay"
        _refuse(f"the spec has {what}", "Remove it, or leave out the network.")
    for name, pair in zip(model.transitions, ends, strict=True):
        if pair is None:
            _refuse(f"'{name}' does not move one individual from a compartment", "Give every transition a 'from'.")
    source, target = np.array(ends).T
    count = len(model.compartments)
    transition, sender = np.repeat(np.arange(len(ends)), count), np.tile(np.arange(count), len(ends))
    theta = model.inner_theta(np.ones(len(model.parameters), dtype=bool))
    terms = _terms(model, transition, source[transition], sender, theta[None])[..., 0]
    terms[SPONTANEOUS, sender != source[transition]] = 0
    sizes = np.abs(terms * [[1], [_SIZE], [1]])
    largest = sizes.reshape(3, len(ends), count).max(axis=(0, 2))
    kind, probe = np.nonzero(~(sizes <= _ROUNDING * 1e-3 * largest[transition]))
    routes = Routes(model, transition[probe], kind, sender[probe], source[transition[probe]], target[transition[probe]])
    _verify(routes, theta)
    return routes


def _verify(routes: Routes, theta: np.ndarray) -> None:
    """On other sizes and states than those that gave the coefficients."""
    model, random = routes.model, np.random.default_rng(0)
    c = routes.coefficients(theta[None])[0]
    for size in (37.0, 3.0e6):
        x = size * random.dirichlet(np.full(len(model.compartments), 0.3), 64).T
        rates = model.rates(model.start, x, values_at(model, theta[None], size)[:, 0])
        senders = np.where(routes.kind[:, None] == SPONTANEOUS, 1, x[routes.sender])
        expected = np.zeros_like(rates)
        np.add.at(
            expected,
            routes.transition,
            (c / np.where(routes.kind == SPLIT, size, 1))[:, None] * x[routes.source] * senders,
        )
        wrong = ~np.isclose(rates, expected, rtol=1e-6, atol=1e-200).all(axis=1)
        wrong[routes.transition[c < 0]] = True
        wrong |= [transition.timed for transition in model.metadata.transitions]
        if wrong.any():
            _refuse(f"the rate of '{model.transitions[int(np.argmax(wrong))]}' has another form, or varies with t")
