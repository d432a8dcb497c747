"""A contact network as sparse arrays, from tables of edges and nodes or from a NetworkX graph."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epispec.data.identities import Identities, identities_in
from epispec.data.io.sources import read_table
from epispec.data.io.table import Table
from epispec.data.table_options import TableOptions
from epispec.dynamics.routes import PER_EDGE, SPONTANEOUS, Routes, find_routes, usual_state
from epispec.errors import InputError, quoted
from epispec.model import Model
from epispec.support.delimited import clean
from epispec.support.names import folded
from epispec.support.progress import progress

_ALL_LAYERS = -1


@dataclass(frozen=True)
class Layer:
    """Node v's neighbours are neighbours[start[v]:start[v + 1]]."""

    start: np.ndarray
    neighbours: np.ndarray
    weights: np.ndarray | None
    strength: np.ndarray  # each node's total weight


@dataclass(frozen=True)
class Network:
    ids: Identities
    routes: Routes
    layers: dict[int, Layer]  # by transition; those without edges of their own share one
    multipliers: dict[int, np.ndarray]
    states: np.ndarray | None
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.ids)

    def node_rates(self, route: int) -> np.ndarray:
        """How often each node takes the route, or makes a contact along it, for a coefficient of 1."""
        transition, kind = int(self.routes.transition[route]), self.routes.kind[route]
        multipliers = self.multipliers.get(transition, np.ones(len(self)))
        if kind == SPONTANEOUS:
            return multipliers
        strength = self.layers[transition].strength
        return multipliers * (strength if kind == PER_EDGE else strength > 0)


def read_network(model: Model, network: Any, nodes: Any, options: TableOptions | None = None) -> Network | None:
    if network is None:
        if nodes is not None:
            raise InputError("E200", "nodes are given without a network", "Add --network EDGES.")
        return None
    return _read_network(model, network, nodes, options)


@progress("reading the network")
def _read_network(model: Model, network: Any, nodes: Any, options: TableOptions | None) -> Network:
    routes, marks = find_routes(model), (options.encoding, None, options.decimal) if options else ()
    edges, own_nodes = _graph_tables(model, network) if hasattr(network, "adjacency") else (None, None)
    edges = read_table(network, ("source", "target", "weight", "transition"), *marks) if edges is None else edges
    listed = own_nodes if nodes is None else read_table(nodes, ("id", "state", *model.transitions), *marks)
    ends = [edges.require(name, "Edges have the columns 'source' and 'target'.") for name in ("source", "target")]
    if listed is None:
        ids = Identities.among(*(identities_in(edges, column) for column in ends))
    else:
        ids = Identities.listed(listed, listed.require("id"))
    hint = "Add it to the table of nodes, or correct the edge."
    source, target = (ids.positions(edges, column, "is not in the table of nodes", hint) for column in ends)
    notes = [
        *edges.notes,
        *edges.unused_note([*ends, edges.find("weight"), edges.find("transition")], ["weight", "transition"]),
    ]
    layers = _layers(routes, edges, source, target, len(ids), notes)
    multipliers, states = ({}, None) if listed is None else _node_columns(model, listed, ids, notes)
    return Network(ids, routes, layers, multipliers, states, notes)


def _not_negative(table: Table, column: int) -> np.ndarray:
    """Blank cells are 1."""
    values = table.numbers(column)
    for row in np.flatnonzero((values < 0) | np.isinf(values))[:1]:
        message = f"{quoted(table.header[column])} cannot be {values[row]:g}"
        raise InputError("E406", message, "Weights and multipliers are zero or more.", table.place(row))
    if blank := int(np.isnan(values).sum()):
        table.notes.append(f"{table.file}: {blank} blank cells under {quoted(table.header[column])} count as 1")
    return np.nan_to_num(values, nan=1.0)


def _node_columns(
    model: Model, table: Table, ids: Identities, notes: list[str]
) -> tuple[dict[int, np.ndarray], np.ndarray | None]:
    rows = np.argsort(ids.positions(table, table.require("id"), "", ""))
    columns = {at: column for at, name in enumerate(model.transitions) if (column := table.find(name)) is not None}
    multipliers, state = {at: _not_negative(table, column)[rows] for at, column in columns.items()}, table.find("state")
    notes += [
        *table.notes,
        *table.unused_note([table.find("id"), state, *columns.values()], ["state", *model.transitions]),
    ]
    if state is None:
        return multipliers, None
    return multipliers, table.labels(state, model.compartments, "a compartment", blank=usual_state(model))[rows]


def _layers(
    routes: Routes, edges: Table, source: np.ndarray, target: np.ndarray, size: int, notes: list[str]
) -> dict[int, Layer]:
    contacts, known = routes.contact_transitions, len(edges.notes)
    weights = None if (column := edges.find("weight")) is None else _not_negative(edges, column)
    notes += edges.notes[known:]
    carried, proper = np.full(len(edges), _ALL_LAYERS, np.int32), source != target
    if (column := edges.find("transition")) is not None:
        carried = edges.labels(
            column, [routes.model.transitions[at] for at in contacts], "a transition by contact", _ALL_LAYERS
        )
    if not proper.all():
        notes.append(f"{edges.file}: left out {np.sum(~proper)} edges from a node to itself")
    built: dict[int, Layer] = {}
    keys = [number if (carried == number).any() else _ALL_LAYERS for number in range(len(contacts))]
    for key in dict.fromkeys(keys):
        built[key] = _layer(
            edges, np.flatnonzero(proper & ((carried == key) | (carried == _ALL_LAYERS))), source, target, weights, size
        )
    return {transition: built[key] for transition, key in zip(contacts, keys, strict=True)}


def _layer(
    edges: Table, rows: np.ndarray, source: np.ndarray, target: np.ndarray, weights: np.ndarray | None, size: int
) -> Layer:
    """An edge that is listed twice, or both ways, is one edge."""
    from scipy.sparse import coo_array

    low, high = np.minimum(source[rows], target[rows]), np.maximum(source[rows], target[rows])
    values = np.ones(len(rows), dtype=bool)  # adding booleans merges repeats
    if weights is not None:
        order = np.argsort(low.astype(np.int64) * size + high, kind="stable")
        low, high, rows = low[order], high[order], rows[order]
        repeats, values = np.append(False, (np.diff(low) == 0) & (np.diff(high) == 0))[: len(rows)], weights[rows]
        for at in np.flatnonzero(repeats[1:] & (np.diff(values) != 0))[:1]:
            message = f"the edge is also on line {edges.lines[rows[at]]}, with another weight"
            raise InputError("E414", message, "Edges are undirected: list each one once.", edges.place(rows[at + 1]))
        kept = ~repeats & (values > 0)
        low, high, values = low[kept], high[kept], values[kept]
    matrix = coo_array((np.tile(values, 2), (np.append(low, high), np.append(high, low))), shape=(size, size)).tocsr()
    start = matrix.indptr.astype(np.int64)
    strength = np.diff(start).astype(float) if weights is None else matrix.sum(axis=1)
    return Layer(start, matrix.indices.astype(np.int32, copy=False), None if weights is None else matrix.data, strength)


def _graph_tables(model: Model, graph: Any) -> tuple[Table, Table]:
    """A NetworkX graph's edges and nodes, whose attributes are columns like any other."""

    def table(name: str, columns: dict[str, np.ndarray], attributes: list[dict], known: tuple[str, ...]) -> Table:
        size, taken, wanted = len(next(iter(columns.values()))), set(columns), set(map(folded, known))
        for key in dict.fromkeys(itertools.chain.from_iterable(attributes)):
            if folded(title := clean(str(key))) in wanted:
                columns[title] = np.array([clean(str(own.get(key, ""))) for own in attributes], dtype=object)
            elif folded(title) not in taken:  # only its title is needed, for the note on what is not used
                columns[title] = np.broadcast_to(np.array("", dtype=object), size)
        return Table(name, list(columns), list(columns.values()), np.arange(size) + 1, decimal=".")

    if graph.is_directed() and not all(graph.has_edge(target, source) for source, target in graph.edges()):
        raise InputError(
            "E200", "the graph has one-way edges, and contacts go both ways", "Pass graph.to_undirected()."
        )
    names = list(graph)
    labels = np.array(names) if all(type(name) is int for name in names) else np.array([*map(str, names)], dtype=object)
    nodes = table(
        "the graph's nodes", {"id": labels}, [own for _, own in graph.nodes(data=True)], ("state", *model.transitions)
    )
    around = [neighbours for _, neighbours in graph.adjacency()]
    position = dict(zip(names, itertools.count())).__getitem__
    if graph.is_multigraph() or any(itertools.chain.from_iterable(neighbours.values() for neighbours in around)):
        triples = list(graph.edges(data=True))
        source, target = (np.array([position(triple[end]) for triple in triples], dtype=int) for end in (0, 1))
        attributes = [own for _, _, own in triples]
    else:  # several times faster than going through the edges
        source, attributes = np.repeat(np.arange(len(names)), [*map(len, around)]), []
        target = np.fromiter(map(position, itertools.chain.from_iterable(around)), int, len(source))
    ends = {"source": labels[source], "target": labels[target]}
    return table("the graph's edges", ends, attributes, ("weight", "transition")), nodes
