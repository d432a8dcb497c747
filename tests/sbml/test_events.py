"""Triggers on time and on switches, and events that only record."""

import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sbml.building import Sbml, assert_same_path, counts_at
from support import refused

import epispec

RELATIONS = {"lt": operator.lt, "leq": operator.le, "gt": operator.gt, "geq": operator.ge, "eq": operator.eq}
LOGIC = {"and": all, "or": any, "xor": lambda parts: sum(parts) % 2 == 1, "not": lambda parts: not parts[0]}
CLOCKS = {"time": lambda t: t, "day": lambda t: t + 1, "6 - 2 * time": lambda t: 6 - 2 * t}

fixed = st.sampled_from(["-1", "0", "1", "2", "4", "start", "later"])
clock, relation = st.sampled_from(list(CLOCKS)), st.sampled_from(list(RELATIONS))
triggers = st.recursive(
    st.tuples(relation, clock, fixed)
    | st.tuples(relation, fixed, clock)
    | st.tuples(relation, fixed, clock, fixed)
    | st.tuples(relation, st.just("on"), st.just("1")),
    lambda parts: st.tuples(st.sampled_from(["and", "or", "xor"]), parts, parts) | st.tuples(st.just("not"), parts),
    max_leaves=5,
)


def text_of(trigger):
    return trigger if isinstance(trigger, str) else f"{trigger[0]}({', '.join(map(text_of, trigger[1:]))})"


def value_of(trigger, t, on, start):
    if isinstance(trigger, str):
        named = {name: own(t) for name, own in CLOCKS.items()} | {"on": on, "start": start, "later": start + 2}
        return named[trigger] if trigger in named else float(trigger)
    parts = [value_of(part, t, on, start) for part in trigger[1:]]
    return LOGIC[trigger[0]](parts) if trigger[0] in LOGIC else all(map(RELATIONS[trigger[0]], parts, parts[1:]))


@settings(max_examples=15)
@given(triggers, st.booleans())
def test_an_event_fires_whenever_its_trigger_turns_true(trigger, initially):
    """Every threshold is a multiple of a half, so a grid of quarters sees each change."""
    sbml, times = Sbml(), np.arange(0, 7, 0.25)
    for id, value in {"on": 1, "start": 1, "fired": 0, "day": None, "later": None}.items():
        sbml.parameter(id, value, constant=id in ("on", "start"))
    sbml.species("shown")
    for id, math in {"day": "time + 1", "later": "start + 2", "shown": "fired"}.items():
        sbml.rule(id, math)
    sbml.event(f"and(true, {text_of(trigger)})", initially, fired="fired + 1")
    sbml.spec()
    for on, start in ((1, 1), (0, 1), (1, 0), (2, 3)):
        model = epispec.load("model.yaml", parameters={"on": on, "start": start})
        is_true = np.array([initially, *(value_of(trigger, t, on, start) for t in times)])
        expected = np.cumsum(is_true[1:] & ~is_true[:-1])
        found = model.outputs(times, np.ones((1, 1)), model.values())[0]
        assert found[-1] == expected[-1]
        assert start != 1 or list(found) == list(expected)  # other times may leave the order that was imported


def with_switches(**switches):
    sbml = Sbml()
    sbml.model.getParameter("k").setConstant(False)
    for id, value in switches.items():
        sbml.parameter(id, value)
    return sbml


@pytest.mark.parametrize("values", [{}, {"on": 0, "other": 1}, {"start": 2.5}])
def test_windows_and_switches_follow_the_values_that_are_set(values):
    sbml = with_switches(on=1, other=0, start=1.5, week=7)
    sbml.species("allowed", 1, BoundaryCondition=True)
    sbml.event("on == 1 && (lt(start, time, 3.5) || time - 1 >= 5.5)", k="2 * k", X="X + 40")
    sbml.event("other > 0 && allowed > 0 && time / week >= 0.5 && time < 9", X="X / 2 + 100 * k")
    sbml.event("time < 0.5 && on == 1", X="70")
    assert_same_path(sbml, **values)


def test_a_trigger_that_no_value_can_fire_is_left_out(caplog):
    sbml = with_switches(start=0)
    sbml.event("time > 5 && time < 3", X="1")
    sbml.event("time >= start", True, X="1")
    assert "events" not in sbml.spec()
    assert "'e0' never fires" in caplog.text and "Setting start will not bring it back" in caplog.text


@pytest.mark.parametrize(("second", "warns"), [("b == 1", True), ("a != 1", False)])
def test_scenarios_may_share_a_time(second, warns, caplog):
    sbml = with_switches(a=1, b=0)
    sbml.event("time > 5 && a == 1", k="0.2")
    sbml.event(f"time > 5 && {second}", k="0.3")
    sbml.spec()
    assert ("fire at once" in caplog.text) == warns


def test_a_switch_cannot_turn_on_an_event_that_was_left_out(caplog):
    sbml = with_switches(on=0)
    sbml.event("on == 1 && X < 50", k="0")
    sbml.spec()
    assert "on cannot be set" in caplog.text
    with refused("E201", "'on'"):
        epispec.load("model.yaml", parameters={"on": 1})


def test_records_are_left_out_with_all_that_follows_from_them(caplog):
    sbml = with_switches()
    for id in ("peak", "seen", "size"):
        sbml.parameter(id, 3, constant=False)
    sbml.species("day", 0, BoundaryCondition=True)
    sbml.species("doubled")
    sbml.rule("doubled", "2 * seen")
    sbml.add("InitialAssignment", Symbol="X", math="30 * peak")
    sbml.event("X < 70", peak="X", day="time")
    sbml.event("time >= 4.5", k="0.2", size="X", seen="peak")
    assert_same_path(sbml, without=("day", "doubled"))
    assert "day, doubled, peak, seen and size are left out" in caplog.text
    assert list(counts_at(1).index) == ["run", "time", "X"]


@pytest.mark.parametrize(
    ("words", "trigger", "assignments"),
    [
        ("triggered by the state", "time >= 1", {"k": "record"}),
        ("triggered by the state", "time >= 1", {"X": "record"}),
        ("triggered by the state", "record > 0", {"k": "1"}),
        ("events change through k", "time > 1 && k < 1", {"k": "1"}),
        ("fixed windows", "time * time > 4 && time < 9", {"k": "1"}),
    ],
)
def test_what_reaches_a_reaction_is_never_left_out(words, trigger, assignments):
    sbml = with_switches()
    sbml.parameter("record", 0, constant=False)
    sbml.event("X < 70", record="X")
    sbml.event(trigger, **assignments)
    with refused("E504", words):
        sbml.spec()


def test_the_hint_for_a_parameter_set_from_the_state_works():
    sbml = Sbml()
    sbml.species("p", 1, BoundaryCondition=True)
    sbml.reaction("r", {}, {"X": 1}, "p / 9", modifiers="p")
    sbml.event("time >= 1.5", p="X")
    assert_same_path(sbml)


def test_the_hint_for_events_at_one_time_works():
    sbml = Sbml()
    for priority, math in (("1", "X + 5"), ("2", "2 * X")):
        event = sbml.event("time >= 1.5 && time < 4", X=math)
        event.setUseValuesFromTriggerTime(False)
        sbml.add("Priority", event, priority)
    assert_same_path(sbml)
