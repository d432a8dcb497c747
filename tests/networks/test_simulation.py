import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from support import SIR, assert_law, assert_mean, cli, model, refused, write

import epispec


def edges(pairs, **columns):
    return pd.DataFrame(list(pairs), columns=["source", "target"]).assign(**columns)


@pytest.mark.parametrize(("rate", "factor"), [("beta * S * I / N", 30 / 29), ("beta * S * I / 30", 1)])
def test_a_complete_graph_is_the_well_mixed_model(rate, factor):
    spec = model(SIR.replace("990", "28").replace("10,", "2,").replace("beta * S * I / N", rate))
    options = {"times": [4, 60], "runs": 8000}
    graph = epispec.simulate(spec, network=nx.complete_graph(30), seed=1, **options).counts
    mixed = epispec.simulate(spec, parameters={"beta": 0.5 * factor}, seed=2, **options).counts
    for time, column in [(0, 1), (1, 0)]:
        assert stats.ks_2samp(graph[:, time, column], mixed[:, time, column]).pvalue > 1e-3


def test_weights_layers_multipliers_and_a_background_against_the_master_equation():
    spec = model("""
        compartments: {S: 3, I: 1}
        parameters: {home: 1.2, work: 0.7, outside: 0.1, gamma: 0.9}
        transitions:
          at_home: {from: S, to: I, rate: home * S * I / N + outside * S}
          at_work: {from: S, to: I, rate: work * S * I}
          recovery: {from: I, to: S, per_capita: gamma}
    """)
    links = edges(
        [(0, 1), (0, 2), (1, 2), (2, 3)], weight=[3, 1, 2, 0.5], transition=["at_home", "", "at_work", "at_home"]
    )
    nodes = pd.DataFrame({"id": range(4), "state": list("ISSS"), "at_home": [2, 1, 0.5, 1], "recovery": [1, 3, 1, 0.2]})
    home, work = np.zeros((2, 4, 4))
    for u, v, weight, layer in links.itertuples(index=False):
        for matrix, name in ((home, "at_home"), (work, "at_work")):
            matrix[u, v] = matrix[v, u] = weight * (layer in ("", name))
    pressure = 1.2 * nodes[["at_home"]].to_numpy() * home / home.sum(axis=1, keepdims=True) + 0.7 * work
    states, generator = list(itertools.product([0, 1], repeat=4)), np.zeros((16, 16))
    for (row, state), v in itertools.product(enumerate(states), range(4)):
        rate = 0.9 * nodes["recovery"][v] if state[v] else state @ pressure[:, v] + 0.1 * nodes["at_home"][v]
        generator[row, row ^ (8 >> v)], generator[row, row] = rate, generator[row, row] - rate
    law = np.bincount(np.sum(states, axis=1), linalg.expm(1.5 * generator)[8])
    assert_law(
        epispec.simulate(spec, network=links, nodes=nodes, times=[1.5], runs=40_000, seed=1).counts[:, 0, 1], law
    )


def test_names_loops_repeats_and_isolated_nodes(caplog):
    tidy = epispec.simulate(
        "sir",
        network=edges([(0, 1), (1, 2)]),
        nodes=pd.DataFrame({"id": range(4), "state": list("ISSI")}),
        until=9,
        runs=50,
        seed=1,
    )
    write("edges.csv", 'Source,Target\n"1",2.0\n0,1\n1,0\n1,1\n2,1')
    write("nodes.csv", "id,state\n3,I\n0,i\n1,\n2,S")
    untidy = epispec.simulate("sir", network="edges.csv", nodes="nodes.csv", until=9, runs=50, seed=1)
    assert np.array_equal(tidy.counts, untidy.counts) and "from a node to itself" in caplog.text


def test_random_initial_states_and_a_log_that_matches_the_counts():
    graph = nx.relabel_nodes(nx.cycle_graph(40), "n{}".format)
    options = {"network": graph, "until": 5, "runs": 400, "seed": 1, "parameters": {"I0": 4}}
    log, counts = (
        epispec.simulate("sir", events=True, **options).to_frame(),
        epispec.simulate("sir", workers=1, **options).counts,
    )
    assert list(log) == ["run", "time", "node", "from", "to"] and counts[0, 0].tolist() == [36, 4, 0]
    assert log.query("to == 'I'").groupby("run").size().tolist() == (40 - counts[:, -1, 0]).tolist()
    assert_law(log.query("time == 0")["node"].str[1:].astype(int), np.full(40, 1 / 40))


def test_an_epidemic_without_removal_ends_when_no_one_is_left():
    options = {"times": [1e12], "parameters": {"gamma": 0, "I0": 1}, "seed": 1}
    assert epispec.simulate("sir", network=nx.star_graph(3000), **options).counts.tolist() == [[[0, 3001, 0]]]


def test_a_hub_splits_its_contacts():
    nodes = pd.DataFrame({"id": range(1001), "state": ["I"] + ["S"] * 1000, "infection": [100] + [0] * 1000})
    runs = epispec.simulate("sir", network=nx.star_graph(1000), nodes=nodes, times=[200], runs=3000, seed=1)
    assert_mean(1000 - runs.counts[:, 0, 0], 1000 * 0.05 / (0.05 + 1 / 3))


@pytest.mark.parametrize(
    "rate",
    [
        "beta * S * I^2 / N",
        "beta * S * I / (S + I)",
        "beta * S * I / N * (t < 5)",
        "beta * S * min(I, 20)",
        "beta * S * S / N",
    ],
)
def test_other_rates_are_refused_by_name(rate):
    with refused("E230", "'infection'"):
        epispec.simulate(model(SIR.replace("beta * S * I / N", f'"{rate}"')), network=nx.path_graph(1000), until=1)


@pytest.mark.parametrize(
    ("links", "nodes", "words"),
    [
        ("source,target\n0,1\n1,7", "id\n0\n1", "edges.csv:3: error E415: the node '7'"),
        ("source,target\n0,1", "id\n0\n1\n0", "nodes.csv:4: error E404"),
        ("source,target,weight\n0,1,2\n1,0,3", "id\n0\n1", "edges.csv:3: error E414"),
        ("source,target,weight\n0,1,-2", "id\n0\n1", "edges.csv:2: error E406"),
        ("source,target,transition\n0,1,removal", "id\n0\n1", "not a transition by contact"),
        ("from,to\n0,1", "id\n0\n1", "no column 'source'"),
        ("source,target\n0,1", "id,state\n0,Q\n1,S", "not a compartment"),
        ("source,target\n0,1", "id\n0\n1", "do not fit on 2 nodes"),
    ],
)
def test_bad_networks_are_refused(links, nodes, words):
    ran = cli(
        "simulate", "sir", "--until", 1, "--network", write("edges.csv", links), "--nodes", write("nodes.csv", nodes)
    )
    assert ran.status == 2 and words in ran.err
