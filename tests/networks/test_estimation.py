import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import SIR, cli, cli_json, model, refused, shared, values, write

import epispec

TRIANGLE_WITH_A_TAIL = "source,target\na,b\na,c\nb,c\nc,d"
LINE_LIST = "id,I,R\na,0,3\nb,1,5\nc,2,4\nd,,"


def test_a_small_graph_by_hand():
    """Split: a sends 1/2 to b for 1 day and to c for 2; b sends 1/2 to c for 1; c sends 1/3 to d for 2."""
    write("edges.csv", TRIANGLE_WITH_A_TAIL)
    found = cli_json("fit", "sir", write("people.csv", LINE_LIST), "--network", "edges.csv")["estimates"]
    assert (found["beta"]["value"], found["beta"]["se"]) == pytest.approx((2 / (8 / 3), 0.75 / np.sqrt(2)))
    assert (found["gamma"]["value"], found["infectious_period"]["se"]) == pytest.approx((3 / 9, 3 / np.sqrt(3)))
    per_edge = epispec.fit(model(SIR.replace("I / N", "I")), "people.csv", network="edges.csv")
    assert values(per_edge)["beta"] == pytest.approx(2 / 6)
    assert per_edge.loglik == pytest.approx(np.log(1 / 3 * 2 / 3) - 2 + 3 * np.log(1 / 3) - 3)
    nodes = write("nodes.csv", "id,infection,removal\na,2,1\nb,1,3\nc,1,1\nd,1,1")
    early = epispec.fit("sir", "people.csv", network="edges.csv", nodes=nodes, until=3.5)
    assert [values(early)["beta"], values(early)["gamma"]] == pytest.approx([2 / (3 + 0.5 + 0.5), 1 / (3 + 7.5 + 1.5)])


def test_a_complete_graph_gives_the_well_mixed_estimate():
    graph, options = nx.complete_graph(60), {"parameters": {"N": 60, "I0": 5}}
    log = epispec.simulate("sir", network=graph, until=50, events=True, runs=2, seed=1, **options).to_frame()
    on_graph, mixed = epispec.fit("sir", log, network=graph, **options), epispec.fit("sir", log, **options)
    assert values(on_graph)["beta"] == pytest.approx(values(mixed)["beta"] * 59 / 60)
    people = log.pivot(index=["run", "node"], columns="to", values="time").reset_index().rename(columns={"node": "id"})
    assert values(epispec.fit("sir", people, **options)) == pytest.approx(values(mixed))
    assert "people are not listed" in mixed.warnings[0]


def test_repeated_infections_against_a_plain_replay():
    graph = nx.barabasi_albert_graph(25, 2, seed=1)
    for number, (u, v) in enumerate(graph.edges):
        graph[u][v]["weight"] = 1 + number % 3
    log = epispec.simulate("sis", network=graph, until=40, events=True, seed=1, parameters={"beta": 1.5}).to_frame()
    weights = nx.to_numpy_array(graph)
    shares, infectious = weights / weights.sum(axis=1, keepdims=True), np.zeros(25)
    now = exposure = logs = infections = 0
    for time, node, entered in zip([*log["time"], 40], [*log["node"], 0], [*log["to"], "S"], strict=True):
        exposure += (time - now) * infectious @ shares @ (1 - infectious)
        if entered == "I" and time > 0:
            logs, infections = logs + np.log(infectious @ shares[:, node]), infections + 1
        now, infectious[node] = time, entered == "I"
    fit = epispec.fit("sis", log, network=graph, until=40, fix="gamma")
    assert infections > 100 and values(fit)["beta"] == pytest.approx(infections / exposure)
    without = epispec.fit("sis", log, network=graph, until=40)
    recoveries = np.sum(log["to"] == "S")
    expected = (
        logs + infections * (np.log(infections / exposure) - 1) + recoveries * (np.log(values(without)["gamma"]) - 1)
    )
    assert without.loglik == pytest.approx(expected)


def hagelloch_loglik(children):
    home, room, begin, end = (children[name].to_numpy() for name in ("household", "school_class", "tI", "tR"))
    layers = np.array(
        [home == home[:, None], *((room == k) & (room[:, None] == k) for k in (1, 2)), home != home[:, None]]
    )
    overlap = np.maximum(np.minimum(end[:, None], begin) - np.maximum(begin[:, None], 0), 0)
    sending = (begin[:, None] < begin) & (begin <= end[:, None])
    parts = np.vstack([(layers * sending).sum(axis=1), np.ones(len(home))])[:, begin > 0]
    totals = np.append((layers * overlap).sum(axis=(1, 2)), np.maximum(begin, 0).sum())
    return lambda theta: np.log(theta @ parts).sum() - theta @ totals


def test_hagelloch():
    children = pd.read_csv(shared("outbreaks/hagelloch_1861.csv"))
    links = []
    for a, b in itertools.combinations(children.itertuples(), 2):
        links.append((a.id, b.id, "household" if a.household == b.household else "other"))
        links += [(a.id, b.id, f"class{a.school_class}")] if a.school_class == b.school_class > 0 else []
    routes = "".join(
        f"  {name}: {{from: S, to: I, rate: {name} * S * I}}\n" for name in ("household", "class1", "class2", "other")
    )
    spec = model(
        "compartments: {S: 187, I: 1, R: 0}\ndefinitions: {log_background: log(background)}\n"
        "parameters: {household: 0.01, class1: 0.01, class2: 0.01, other: 0.01, background: 0.01, gamma: 0.1}\n"
        f"transitions:\n{routes}  imported: {{from: S, to: I, per_capita: background}}\n"
        "  removal: {from: I, to: R, per_capita: gamma}"
    )
    network = pd.DataFrame(links, columns=["source", "target", "transition"])
    found = epispec.fit(
        spec, children.rename(columns={"tI": "I", "tR": "R"}), network=network, intervals="profile"
    ).estimates
    published = {
        "household": (0.026868, 0.006113),
        "class1": (0.023892, 0.005026),
        "class2": (0.002932, 0.000755),
        "other": (0.000831, 0.000142),
    }
    for name, (value, se) in published.items():  # their optimiser stopped a little short; see the peak below
        assert found[name].value == pytest.approx(value, abs=se / 100) and found[name].se == pytest.approx(se, rel=5e-3)
    assert found["log_background"].value == pytest.approx(-7.3626, abs=found["log_background"].se / 100)
    ours = np.array([found[name].value for name in (*published, "background")])
    theirs = np.array([*(value for value, _ in published.values()), np.exp(-7.3626)])
    loglik = hagelloch_loglik(children)
    assert loglik(theirs) < loglik(ours) < loglik(theirs) + 1e-3
    for at, name, ends in [(1, "class1", (0.015219, 0.034969)), (2, "class2", (0.001576, 0.004535))]:
        # The published ends are approximate: their deviances are 3.70 to 3.91, where 3.841 is meant.
        assert (found[name].lower, found[name].upper) == pytest.approx(ends, abs=0.05 * found[name].se)
        for end in (found[name].lower, found[name].upper):
            held = optimize.minimize(
                lambda z, a=at, e=end: -loglik(np.insert(np.exp(z), a, e)), np.log(np.delete(ours, at))
            )
            assert 2 * (loglik(ours) + held.fun) == pytest.approx(3.8415, abs=5e-3)


@pytest.mark.parametrize(
    ("people", "code", "words"),
    [
        ("id,I,R\na,0,3\nd,1,2", "E411", "people.csv:3: error E411: the node 'd'"),
        ("id,I,R\na,0,3\nb,2,1", "E416", "people.csv:3: error E416: at t = 1, 'b' goes from S to R"),
        ("id,I,R\na,0,-1\nb,2,3", "E416", "'a' goes from R to I"),
        ("id,I,R\na,0,3\nz,1,2", "E415", "'z' is not in the network"),
        ("id,I,R\na,0,3\na,1,2", "E404", "line 2"),
        ("time,node,from,to\n0,a,S,I\n1,b,S,I\n2,b,S,I", "E416", "'b' leaves S, but is in I"),
        ("time,S,I\n0,3,1\n1,2,2", "E220", "who moved"),
    ],
)
def test_impossible_histories_name_the_node(people, code, words):
    with refused(code, words):
        epispec.fit("sir", write("people.csv", people), network=write("edges.csv", TRIANGLE_WITH_A_TAIL))


def test_the_command_line_reads_back_its_own_log_and_bootstraps_it():
    nx.to_pandas_edgelist(nx.random_regular_graph(6, 500, seed=1)).to_csv("edges.csv", index=False)
    graph = ("--network", "edges.csv", "--set", "beta=1", "--seed", 1)
    assert cli("simulate", "seir", "--until", 90, "--events", "-o", "log.csv", *graph).status == 0
    wald = cli_json("fit", "seir", "log.csv", *graph, "--test", "R0 > 1")
    r0, again = (
        wald["estimates"]["R0"],
        cli_json("fit", "seir", "log.csv", *graph, "--intervals", "bootstrap", "--replicates", 100),
    )
    assert abs(r0["value"] - 4) < 4 * r0["se"] and wald["tests"][0]["p_value"] < 1e-6
    for end in ("lower", "upper"):
        assert again["estimates"]["R0"][end] == pytest.approx(r0[end], abs=4 * 0.27 * r0["se"])


@pytest.mark.long
def test_a_study_on_the_hospital_ward():
    options = {"until": 100, "runs": 300, "min_final_size": 0.05, "seed": 1, "parameters": {"beta": 1, "I0": 3}}
    found = epispec.study("sir", network=shared("contacts/hospital_ward_edges.csv"), **options)
    assert found.failed == 0
    assert all(abs(found.estimates[name]["coverage"] - 0.95) < 4 * np.sqrt(0.0475 / 280) for name in ("beta", "gamma"))


@pytest.mark.long
def test_a_study_on_a_large_graph_with_unequal_multipliers():
    random = np.random.default_rng(1)
    nodes = pd.DataFrame(
        {"id": range(10_000), "infection": random.gamma(2, 0.5, 10_000), "removal": random.uniform(0.5, 2, 10_000)}
    )
    graph = nx.gnm_random_graph(10_000, 30_000, seed=1)
    found = epispec.study(
        "sir", network=graph, nodes=nodes, until=100, runs=2000, seed=1, parameters={"beta": 1, "I0": 100}
    )
    assert all(0.93 <= estimate["coverage"] <= 0.97 for estimate in found.estimates.values())
