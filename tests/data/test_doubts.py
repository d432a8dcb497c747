"""Tables that can be read in more than one way get a warning or a refusal."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import REPORTED, SIR, model, refused, values, write

import epispec


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("time,cases\n1,2\n2,3\n3,3\n6,14", "since_previous"),
        ("time,cases\n7,980\n14,1.234", "decimal mark"),
        ("week_start,cases\n2024-03-04,1\n2024-03-11,2", "the end of each period"),
        ("time,cases\n202452,1\n202501,2", "years and weeks"),
    ],
)
def test_likely_mistakes_get_a_warning(table, words):
    assert any(words in warning for warning in epispec.read_data(model(REPORTED), write("t.csv", table)).warnings)


def test_a_year_that_may_come_first_is_refused():
    with refused("E412", "year first"):
        epispec.read_data(model(REPORTED), write("t.csv", "date,cases\n24-03-01,1\n24-03-08,2"))


def test_a_spreadsheets_error_is_no_comment():
    with refused("E403"):
        epispec.read_data(model(REPORTED), write("t.csv", "time,cases\n1,1\n#DIV/0!,2\n3,4"))


def test_counts_may_have_an_id():
    table = epispec.read_data(
        model(REPORTED), write("t.csv", "id,date,cases\n1,2024-03-01,5\n2,2024-03-08,9")
    ).to_frame()
    assert (table["time"].tolist(), table["cases"].tolist()) == ([7, 14], [5, 9])


def test_since_does_not_pile_up_the_earlier_totals():
    spec = model(REPORTED.replace("(infection)}", "(infection), period: since_previous}"))
    table = write("t.csv", "date,cases\n2024-03-07,1000\n2024-03-14,1100\n2024-03-21,1300")
    assert epispec.read_data(spec, table, cumulative="cases", since="2024-03-14").to_frame()["cases"].tolist() == [
        100,
        200,
    ]


@pytest.mark.parametrize("counts", ["S: 59, I: 1, R: 40", "S: 29, I: 1, R: 70"])
def test_listing_the_people_who_never_move_changes_nothing(counts):
    spec = model(SIR.replace("S: 990, I: 10, R: 0", counts))
    cases = pd.DataFrame({"id": range(4), "I": [0, 1, 2, 5], "R": [3, 4, 6, 7]})
    everyone = pd.concat([cases, pd.DataFrame({"id": range(4, 100)})])
    assert values(epispec.fit(spec, everyone)) == pytest.approx(values(epispec.fit(spec, cases)))
    left = epispec.simulate(spec, until=0).counts[0, 0, 0] - np.arange(4)
    exposure = left @ [1, 2, 3 + 2 + 1, 2 + 1] / 100  # days of illness that pass at each number of susceptibles
    found = values(epispec.fit(spec, cases))
    assert (found["beta"], found["gamma"]) == pytest.approx((3 / exposure, 4 / 12))


def test_an_unknown_time_is_not_never():
    with refused("E403", "unknown"):
        epispec.fit(model(SIR), write("t.csv", "id,I,R\n1,0,3\n2,1,?"))


def test_rounded_times_on_a_network_get_a_warning():
    graph = nx.cycle_graph(1000)
    log = epispec.simulate(model(SIR), until=20, events=True, network=graph, seed=1).to_frame()
    log["time"] = np.ceil(log["time"] / 4) * 4
    assert any("share a time" in warning for warning in epispec.read_data(model(SIR), log, network=graph).warnings)


def test_one_way_edges_are_refused():
    with refused("E200", "to_undirected"):
        epispec.simulate(model(SIR), until=1, network=nx.DiGraph([(0, 1), (2, 1)]))
