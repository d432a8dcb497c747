"""Line lists and network event logs: who moved where, and when."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epispec.data.doubts import population_hint
from epispec.data.events import Events, History, check_span
from epispec.data.identities import Identities, identities_in
from epispec.data.io.table import Table
from epispec.data.network import Network
from epispec.dynamics.routes import GONE, move_ends, usual_state
from epispec.errors import InputError, Place, quoted
from epispec.model import Model


@dataclass(frozen=True)
class Outbreak:
    """Each node's state at `start`, and then its moves up to `until`, ordered by node and within that by time."""

    initial: np.ndarray
    node: np.ndarray
    time: np.ndarray
    target: np.ndarray
    start: float
    until: float
    place: Callable[[int], Place | None] = lambda move: None
    origin: Any = None  # the date of the model's start

    @cached_property
    def source(self) -> np.ndarray:
        return _sources(self.initial, self.node, self.target)


def _sources(initial: np.ndarray, node: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.where(np.diff(node, prepend=-1) != 0, initial[node], np.roll(target, 1))


@dataclass(frozen=True)
class Moves:
    network: Network
    outbreaks: tuple[Outbreak, ...]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Entries:
    """A table's entries into compartments, in any order. `source` is None where the table does not say."""

    table: Table
    row: np.ndarray
    time: np.ndarray
    target: np.ndarray
    source: np.ndarray | None
    id_column: int


def _depths(model: Model) -> np.ndarray:
    """Moves from the usual state to each compartment, and last to outside. Ties in time are taken in this order."""
    depths = np.full(len(model.compartments) + 1, len(model.compartments) + 1)
    depths[usual_state(model)] = 0
    for _ in model.compartments:
        for source, target in filter(None, move_ends(model)):
            depths[target] = min(depths[target], depths[source] + 1)
    return depths


def _state_name(model: Model, state: int) -> str:
    return "outside" if state == GONE else model.compartments[state]


def outbreak_of(
    model: Model, entries: Entries, ids: Identities, states: np.ndarray | None, until: float | None
) -> Outbreak:
    table, names = entries.table, identities_in(entries.table, entries.id_column)
    nodes = ids.find(names)
    for row in entries.row[nodes[entries.row] < 0][:1]:
        hint = "Correct its name. If it has no edges, list it in a table of nodes (--nodes)."
        raise InputError("E415", f"the node {quoted(names[row])} is not in the network", hint, table.place(row))
    # Ties within a node: a log's own order settles them, and for a line list the model's does.
    ties = _depths(model)[entries.target] if entries.source is None else entries.row
    order = np.lexsort((ties, entries.time, nodes[entries.row]))
    row, time, target = entries.row[order], entries.time[order], entries.target[order]
    node, early = nodes[row], time <= model.start
    initial = np.full(len(ids), usual_state(model)) if states is None else states.copy()
    if entries.source is not None and states is None:
        first = np.diff(node, prepend=-1) != 0
        initial[node[first]] = entries.source[order][first]
    source = _sources(initial, node, target)
    said = source if entries.source is None else entries.source[order]
    allowed = np.zeros((len(model.compartments) + 1,) * 2, dtype=bool)
    allowed[tuple(np.array([*filter(None, move_ends(model))], dtype=int).reshape(-1, 2).T)] = True
    follows = np.diff(node, prepend=-1) == 0
    for at in np.flatnonzero(
        (~early | (follows & (entries.source is None))) & (~allowed[source, target] | (said != source))
    )[:1]:
        who, left, entered = quoted(names[row[at]]), _state_name(model, source[at]), _state_name(model, target[at])
        cause = (
            f"leaves {_state_name(model, said[at])}, but is in {left}"
            if said[at] != source[at]
            else f"goes from {left} to {entered}, which no transition does"
        )
        hint = "Check the order of its times: removal cannot come before infection, and no stage can be left out."
        raise InputError("E416", f"at t = {time[at]:g}, {who} {cause}", hint, table.place(row[at]))
    last_early = early & ~(np.roll(early, -1) & np.roll(follows, -1))
    initial[node[last_early]] = target[last_early]
    end = time.max(initial=model.start) if until is None else until
    check_span(model, end, table)
    kept = ~early & (time <= end)
    rows = row[kept]
    return Outbreak(
        initial, node[kept], time[kept], target[kept], model.start, end, lambda move: table.place(rows[move])
    )


def as_events(model: Model, outbreak: Outbreak, ids: Identities, file: str) -> Events:
    """For the well-mixed model. People who never move stay where the spec has them, or else susceptible."""
    ends, usual = move_ends(model), usual_state(model)
    pairs = list(dict.fromkeys(filter(None, ends)))
    if None in ends:
        message = (
            f"a list of people cannot show '{model.transitions[ends.index(None)]}', which does not move one of them"
        )
        raise InputError("E220", message, "Use an event log with the columns 'time' and 'transition'.")
    counts = np.bincount(outbreak.initial[outbreak.initial != GONE], minlength=len(model.compartments)).astype(float)
    spec, notes = model.initial_counts(model.values()), []
    unlisted = round(spec.sum()) - len(outbreak.initial)
    if unlisted < 0:
        message = f"the table lists {len(outbreak.initial)} people, and the model has {spec.sum():g}"
        raise InputError("E407", message, population_hint(model, len(outbreak.initial)), Place(file))
    idle = unlisted + np.sum(np.delete(outbreak.initial, outbreak.node) == usual)
    resting = np.where(model.jumps.min(axis=0) >= 0, np.maximum(spec - counts, 0), 0) * (np.arange(len(spec)) != usual)
    counts += resting if resting.sum() <= idle else 0
    counts[usual] += round(spec.sum()) - counts.sum()
    if unlisted:
        note = f"{file}: {unlisted} of the model's {spec.sum():g} people are not listed, and never move"
        notes.append(f"{note}; it starts with {model.state_text(counts)}")
    elif resting.any():
        notes.append(f"{file}: by the list and the spec together, the model starts with {model.state_text(counts)}")
    kind_of = np.zeros((len(model.compartments) + 1,) * 2, dtype=int)
    kind_of[tuple(np.array(pairs).T)] = np.arange(len(pairs))
    order = np.lexsort((_depths(model)[outbreak.target], outbreak.time))
    kinds = kind_of[outbreak.source, outbreak.target][order]
    history = History(
        outbreak.time[order],
        kinds,
        outbreak.start,
        outbreak.until,
        counts,
        lambda event: outbreak.place(order[event]),
        (ids, outbreak),
        outbreak.origin,
    )
    return Events(
        (history,), tuple(tuple(l for l, own in enumerate(ends) if own == pair) for pair in pairs), tuple(notes), True
    )
