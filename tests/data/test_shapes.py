"""Wide tables, sums over parts, and lists of cases."""

import datetime
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import REPORTED, SIR, case, cells, cli, read, refused, warned, workbook

import epispec

SEIR, WIDE = case("seir.yaml"), case("tables/wide.csv")
TWO = REPORTED + "  deaths: {distribution: poisson, mean: incidence(removal)}\n"
DAYS = ["2020-01-22", "2020-01-23", "2020-01-24", "2020-01-25"]


def test_a_wide_table():
    table = read(WIDE, SEIR, where={"Country": "North"}, cumulative="cases")
    assert (cells(table), cells(table, "date"), table.warnings) == ([1, 2, 4, 5], DAYS, [])
    assert cells(read(WIDE, SEIR, sum=True, cumulative="cases")) == [1, 2, 6, 8]
    assert cells(read(WIDE, SEIR, column={"run": "Country"}), "run") == ["North"] * 4 + ["South"] * 4
    with refused("E404", '--where "Country=North"', "--sum"):
        read(WIDE, SEIR)


@pytest.mark.parametrize(
    "source",
    [
        f"{','.join(DAYS)}\n1,3,7,12",
        f"A title\n,{','.join(DAYS)}\ncases,1,3,7,12\ntests,9,9,9,9\n",
        f"date;{';'.join(DAYS[::-1])};Total\nCases;12;7;3;1;23",
        workbook(a=[["Place", *map(datetime.date.fromisoformat, DAYS)], ["North", 1, 3, 7, 12]]),
        pd.DataFrame([[1, 3, 7, 12]], ["North"], pd.to_datetime(DAYS)),
        pd.DataFrame({"area": "a", "day": DAYS, "n": [1, 3, 7, 12]}).pivot_table(["n"], "area", "day"),
    ],
    ids=range(6),
)
def test_wide_tables_of_other_forms(source):
    table = read(source)
    assert (cells(table), cells(table, "date")) == ([1, 3, 7, 12], DAYS)


def test_a_wide_tables_rows_may_say_what_they_count():
    text = "area,kind,2020-W01,2020-W02\na,Confirmed,1,2\nb,deaths,0,1\nb,Confirmed,10,20\na,deaths,3,4"
    table = read(text, TWO, column={"cases": "Confirmed"}, sum=True)
    assert (cells(table), cells(table, "deaths"), cells(table, "time")) == ([11, 22], [3, 5], [7, 14])


def test_a_wide_tables_fall_is_named_by_its_date():
    assert warned(read(f"area,{','.join(DAYS)}\na,1,9,8,12", cumulative="cases"), "line 2 (2020-01-24)")


def test_dates_may_title_the_versions_of_a_long_table():
    assert cells(read("time,2020-01-08,2020-01-15\n1,3,4\n2,,6", column={"cases": "2020-01-15"})) == [4, 6]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)
@given(
    st.dictionaries(
        st.tuples(st.integers(1, 4), st.sampled_from("abc"), st.sampled_from("xy")), st.integers(0, 99), min_size=1
    )
)
def test_sums_are_those_of_pandas(parts):
    frame = pd.DataFrame([(*key, count) for key, count in parts.items()], columns=["time", "area", "age", "cases"])
    assert cells(read(frame, sum=True)) == frame.groupby("time")["cases"].sum().tolist()


@pytest.mark.parametrize(
    ("rows", "expected", "words"),
    [
        ("1,a,1\n1,b,2\n2,a,\n2,b,5", [3, None], "missing where one of its parts is, on line 4"),
        ("1,a,1\n1,b,2\n2,b,5", [3, 5], "fewer than 2 rows"),
        ("1,a,-1\n1,b,9\n2,a,-5\n2,b,2", [8, None], "are added like the others"),
        ("1,a,1\n1,All ages,3\n1,b,2\n2,a,1\n2,b,5\n2,All ages,6", [3, 6], "left 'All ages' out"),
        ("1,a,1\n1,b,2\n1,Land,3\n2,a,1\n2,b,5\n2,Land,6", [6, 12], "every case counts twice"),
        ("1,a,1\n1,b,2\n2,a,1\n2,b,5\n2,b,5", [3, 11], "line 6 repeat"),
        ("1,a,1\n1,b,2\n1,a,1\n1,b,2", [6], "lines 4 and 5 repeat"),
        ("1,a,1\n1,b,2\n2,a,1\n2,c,5", [3, 6], "fewer than 3 rows"),
        ("1,North,30\n1,South,40\n1,Total UK,75", [70], "left 'Total UK' out"),
        ("1,World,16\n1,Europe,7\n1,Italy,3", [26], "every case counts twice"),
        ("1,00_59,9\n1,15_19,2\n1,60+,3", [14], "'00_59' and '15_19' under 'area' overlap"),
        ("1,cases,100\n1,deaths,1", [101], "different measures"),
    ],
    ids=range(12),
)
def test_a_sum_that_may_be_wrong_says_so(rows, expected, words):
    table = read(f"time,area,cases\n{rows}", sum=True)
    assert cells(table) == expected and warned(table, words)


def test_plain_parts_raise_no_doubt():
    for labels in (["0-4", "5-14", "15+"], ["0-15", "15-65", "65+"], ["All Saints", "Ward 1-2", "Allegheny"]):
        rows = "".join(
            f"{time},{label},{time * n + n * n}\n" for time in (1, 2, 3) for n, label in enumerate(labels, 4)
        )
        assert not warned(read(f"time,area,cases\n{rows}", sum=True), "'area'", "--where")


def test_choosing_rows_hides_neither_a_second_table_nor_rows_without_their_label():
    with refused("E400", "data.csv:4", "another table"):
        read("area,2020-03-01,2020-03-02\na,10,20\n\narea,2020-03-03,2020-03-04\na,30,40", where={"area": "a"})
    assert warned(read("area,time,cases\na,1,3\n,2,4\nb,1,5\n,2,6", where={"area": "a"}), "line 3", "repeat it")


def test_a_wide_tables_last_dates_may_be_marked():
    table = read("area,2020-03-01,2020-03-02,2020-03-03*,2020-03-04 (prov.),5 Mrz\na,1,2,3,4,5")
    assert cells(table) == [1, 2, 3, 4] and warned(table, "'5 Mrz'")


def test_a_total_among_the_parts_is_left_out_whatever_its_name():
    parts = pd.DataFrame(np.random.default_rng(1).integers(1, 50, (6, 3)), range(1, 7), [*"abc"])
    long = parts.assign(Land=parts.sum(axis=1)).rename_axis(index="time", columns="area").stack().rename("cases")
    table = read(long, sum=True)
    assert cells(table) == parts.sum(axis=1).tolist() and warned(table, "left 'Land' out")


def test_the_reports_command_has_the_flags():
    assert cli("fit", "eyam", "eyam.csv", "--sum", "--intervals", "wald", "--report", "fit.html").status == 0
    assert "0.95 --sum --" in Path("fit.html").read_text(encoding="utf-8")


def test_a_list_of_cases():
    table = read(case("tables/onsets.csv"), SEIR, count={"cases": "onset_date"})
    assert (cells(table), cells(table, "date")[0], table.warnings) == ([1, 0, 2, 1], "2024-03-01", [])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=30)
@given(
    st.lists(st.datetimes(datetime.datetime(2020, 12, 1), datetime.datetime(2021, 2, 1)), min_size=1),
    st.sampled_from([("day", None, "D"), ("week", None, "W-SUN"), ("week", "sunday", "W-SAT")]),
)
def test_counts_are_those_of_pandas(onsets, form):
    per, weeks, rule = form
    table = read(pd.DataFrame({"onset": onsets}), count={"cases": "onset"}, per=per, weeks=weeks)
    expected = pd.Series(1, pd.DatetimeIndex(onsets).normalize()).resample(rule).sum()
    assert dict(zip(cells(table, "date"), cells(table), strict=True)) == {
        str(day)[:10]: n for day, n in expected.items()
    }
    assert cells(table, "time")[0] == (1 if per == "day" else 7)


def test_a_list_runs_from_the_start_to_until():
    text, count = "onset,died\n2024-03-03,\n2024-03-03,2024-03-05", {"cases": "onset", "deaths": "died"}
    table = read(text, TWO + "time: {start: 2024-03-01}", count=count, until="2024-03-06")
    assert (cells(table), cells(table, "deaths")) == ([0, 2, 0, 0, 0], [0, 0, 0, 1, 0])
    assert warned(table, "no 'died'", "line 2")
    assert cells(read(text, count={"cases": "onset"}, since="2024-03-02", until=4)) == [0, 2, 0, 0]


def test_a_list_of_times_weeks_or_runs():
    assert cells(read("t\n2.5\n3\n4.01", SIR, count={"infection": "t"}), "infection") == [0, 0, 2, 0, 1]
    assert cells(read("week\n2020-W52\n2021-W01\n2021-W01", count={"cases": "week"})) == [1, 0, 2]
    assert cells(read("onset_week\n1\n2\n2\n3", count={"cases": "onset_week"}), "time") == [7, 14, 21]
    assert cells(read("day\n1\n7\n8", REPORTED + "time: {unit: week}", count={"cases": "day"})) == [2, 1]
    starts = read("week_start\n2024-03-03\n2024-03-10\n2024-03-10", count={"cases": "week_start"})
    assert (cells(starts), cells(starts, "date")) == ([1, 2], ["2024-03-09", "2024-03-16"])
    both = read("onset,death\n21/02/2024,03/04/2024", TWO, count={"cases": "onset", "deaths": "death"})
    assert cells(both, "date")[-1] == "2024-04-03"
    runs = read("run,t\na,1\nb,2\nb,2", count={"cases": "t"})
    assert Counter(zip(cells(runs, "run"), cells(runs), strict=True)) == {("a", 1): 1, ("b", 0): 1, ("b", 2): 1}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,onset\n1,2024-03-01\n1,2024-03-02", "also on an earlier line"),
        ("onset\n2024-03-01\n2024-03-02\n2042-03-02", "line 4 lies"),
        ("onset,cases\n2024-03-01,7", "each row counts as one"),
        ("onset,AnzahlFall\n2024-03-01,7", '--column "cases=AnzahlFall" and --sum'),
    ],
)
def test_a_list_that_may_be_wrong_says_so(text, words):
    assert warned(read(text, count={"cases": "onset"}), words)


def test_a_list_is_not_counted_over_another_period_than_the_specs():
    spec, options = REPORTED.replace("(infection)}", "(infection), period: 7}"), {"count": {"cases": "onset_date"}}
    assert cells(read(case("tables/onsets.csv"), spec, **options)) == [3, 1]
    with refused("E200", "period is 7"):
        read(case("tables/onsets.csv"), spec, per="day", **options)
    with refused("E201", "'I' cannot be counted"):
        epispec.read_data("sir", case("tables/onsets.csv"), count={"I": "onset_date"})
