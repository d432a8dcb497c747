"""Data of another kind than the model takes are refused or named, and data of the right kind are not."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from support import REPORTED, SIR, case, model, outbreak, read, refused, values, warned

import epispec


def test_shares_are_no_counts():
    with refused("E418", "shares", "fractions.csv:2"):
        epispec.fit(case("fractions.yaml"), case("fractions.csv"))
    with refused("E418"):
        read("time,cases\n1,0.01\n2,0.03")
    assert warned(read("time,I\n1,0.01\n2,0.03", "sis_noise"), "shares")
    assert warned(read("time,I\n1,1.25\n2,3.5"), "percentages")
    assert warned(read("time,per 100k\n1,125.125\n2,350", column={"I": "per 100k"}), "rates")
    assert not read(outbreak(method="diffusion")).warnings


def test_both_remedies_for_shares_give_r0():
    text, shares = case("fractions.yaml").read_text(), pd.read_csv(case("fractions.csv"))
    counts = shares.assign(I=(1e6 * shares["I"]).round())
    described = text.replace("0.5}", "0.5}\nobservations: {share: {distribution: normal, mean: I / N, sd: 0.001}}")
    fits = [
        epispec.fit(model(text.replace("0.999", "999000").replace("0.001", "1000")), counts),
        epispec.fit(model(described), shares, column={"share": "I"}, method="ode"),
    ]
    assert [values(fit)["R0"] for fit in fits] == pytest.approx([7 / 3] * 2, abs=0.02)


@pytest.mark.parametrize(("every", "until"), [(1, 70), (1, 30), (7, 84)])
def test_running_totals_are_told_from_new_cases(every, until):
    spec = model(REPORTED)
    runs = epispec.simulate(spec, until=until, every=every, runs=20, observe=True, seed=1).to_frame()
    for _, run in runs[runs["time"] > 0].groupby("run"):
        new = run[["time", "cases"]]
        assert not read(new, spec).warnings
        assert warned(read(new.assign(cases=new["cases"].cumsum()), spec), "--cumulative cases")


def test_growth_alone_is_no_running_total_unless_its_title_says_so():
    assert not read(case("weekly_wave.csv")).warnings
    assert warned(read("time,cum_n\n1,3\n2,8\n3,20", column={"cases": "cum_n"}), "--cumulative cases")


def test_totals_for_a_compartment_and_new_cases_for_a_total():
    run = outbreak(until=70, every=5)
    assert warned(read(pd.DataFrame({"time": run["time"], "I": 1000 - run["S"]})), "never falls")
    assert not read(run[["time", "R"]]).warnings
    assert warned(read("time,cases\n1,3\n2,9\n3,4\n4,1", REPORTED.replace("incidence", "cumulative")), "often falls")


def test_a_line_list_needs_every_column():
    spec, onsets = case("onsets_only.yaml"), case("onsets_only.csv")
    with refused("E401", "no column 'R'", "--count infection=I"):
        epispec.fit(spec, onsets)
    assert warned(read(pd.read_csv(onsets).assign(R=np.nan), spec), "no 'removal'")
    assert len(read(onsets, spec, parameters={"gamma": 0}).to_frame()) == 300
    with refused("E401", "leads to no compartment"):
        read(onsets, spec.read_text().replace("to: R, ", ""))
    reported = model(spec.read_text() + REPORTED.removeprefix(SIR))
    assert values(epispec.fit(reported, onsets, count={"cases": "I"}))["R0"] == pytest.approx(1.5, abs=0.05)


def test_a_log_without_one_kind_of_event_is_named():
    log = epispec.simulate("sir", until=40, events=True, seed=1).to_frame()
    assert warned(read(log[log["transition"] == "infection"], "sir"), "no 'removal'")
    assert not read(log, "sir").warnings


@pytest.mark.parametrize(
    ("spec", "table"),
    [
        (SIR, "time,S,I\n0,95,5\n1,90,8"),
        (SIR, "time,S,I\n1,95,5\n2,90,8"),
        (SIR, "date,S,I\n2020-01-01,800,5\n2020-01-02,790,8"),
        (SIR + "  birth: {to: S, rate: 0.001 * N}", "time,S,I,R\n30,9000,50,900\n31,8990,58,903"),
        (SIR.replace(" / N", ""), "time,S,I,R\n0,9000,50,0\n1,8990,58,2"),
    ],
    ids=range(5),
)
def test_a_first_row_of_another_population_is_named(spec, table):
    assert warned(read(table, spec), "another population")


def test_a_late_first_row_is_of_the_same_population():
    run = outbreak()[["time", "S", "I"]]
    assert not read(run[25:]).warnings and not read(run, since=25).warnings


def test_a_graphs_attributes_are_named_as_columns_are(caplog):
    def run(weight, state):
        graph = nx.cycle_graph(30)
        nx.set_edge_attributes(graph, {edge: edge[1] % 3 for edge in graph.edges}, weight)
        nx.set_node_attributes(graph, {3: "I", 4: "i "}, state)
        return epispec.simulate("sir", until=9, events=True, network=graph, seed=1).to_frame()

    assert run("Weight", " STATE").equals(run("weight", "state"))
    assert not run("wieght", "state").equals(run("weight", "state"))
    assert "'wieght' (did you mean 'weight'?)" in caplog.text
