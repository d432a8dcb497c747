"""An event that moves its own trigger on becomes one that repeats."""

import pytest
from sbml.building import Sbml, assert_same_path
from support import refused


def repeating(trigger="time >= next", first=1.5, initially=False, **assignments):
    sbml = Sbml()
    sbml.parameter("next", first, constant=False)
    sbml.parameter("period", 2)
    sbml.event(trigger, initially, **{"next": "next + period", "X": "X + 10"} | assignments)
    return sbml


@pytest.mark.parametrize(
    ("trigger", "step", "timing"),
    [
        ("time >= next", "next + period", {"at": 1.5, "every": "period"}),
        ("next <= time && time <= 9", "2 + next", {"at": 1.5, "every": 2, "until": 9}),
        ("time >= 1 + 4 * next && 9 >= 1 + 4 * next", "next + 1", {"at": 7, "every": 4, "until": 9}),
    ],
)
def test_the_times_are_read_from_the_trigger(trigger, step, timing):
    spec = repeating(trigger, next=step).spec()
    assert spec["events"] == [timing | {"set": {"X": "X + 10"}}] and "next" not in spec["parameters"]


@pytest.mark.long
@pytest.mark.parametrize("values", [{}, {"period": 1}, {"on": 0}])
def test_priorities_order_a_repeat_and_a_later_event(values):
    sbml = repeating("on == 1 && time >= next && next <= 7.5")
    sbml.parameter("on", 1)
    sbml.event("time >= 5.5", X="2 * X")
    for priority, event in enumerate(sbml.model.getListOfEvents()):
        event.setUseValuesFromTriggerTime(False)
        sbml.add("Priority", event, str(priority))
    assert_same_path(sbml, **values)


def with_k_changing(sbml):
    sbml.model.getParameter("k").setConstant(False)
    return sbml


def then(sbml, *event, **assignments):
    sbml.event(*event, **assignments)
    return sbml


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("events change through next", lambda: repeating(next="2 * next")),
        ("events change through next", lambda: repeating(next="next + X")),
        ("events change through next", lambda: repeating(X="next")),
        ("events change through next", lambda: repeating("time >= next && next < 7.5")),
        ("events change through next", lambda: then(repeating(), "time >= 4", next="9")),
        ("but would not", lambda: repeating(first=0, initially=True)),
        ("but would not", lambda: repeating(next="next - 1")),
        ("sets the parameter 'k'", lambda: with_k_changing(repeating(k="2 * k"))),
        ("reads k", lambda: with_k_changing(then(repeating(X="k"), "time >= 4", k="1"))),
        ("same time", lambda: then(repeating(), "time >= 5.5", X="2 * X")),
    ],
)
def test_other_repeats_are_refused(words, make):
    with refused("E504", words):
        make().spec()
