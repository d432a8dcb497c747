"""Columns of weeks, months and days are read by what their titles say."""

import pytest
from support import REPORTED, SIR, case, cells, read, refused, warned

DATED = SIR + "time: {start: 2019-12-01}"


def test_the_cases():
    assert cells(read(case("tables/week_column.csv"), case("seir.yaml")), "time") == [7, 14, 21]
    months = read(case("tables/year_month.csv"), "sir", time="year,month")
    assert cells(months, "date") == ["2020-01-31", "2020-02-29", "2020-03-31"]
    assert cells(read(case("tables/mmwr.csv"), "boarding_school"), "date") == ["2026-01-10", "2026-01-17"]
    assert cells(read(case("tables/markdown_table.csv"), case("seir.yaml"))) == [3, 5]


@pytest.mark.parametrize(
    ("titles", "written", "date"),
    [
        ("year,month", "2020,2", "2020-02-29"),
        ("Monat,Jahr", "02,2020", "2020-02-29"),
        ("Year,Month", "2020,February", "2020-02-29"),
        ("year,month,day", "2020,2,3", "2020-02-03"),
        ("month", "202002", "2020-02-29"),
        ("month", "02/2020", "2020-02-29"),
        ("month", "Feb-20", "2020-02-29"),
        ("month", "2020-02-01", "2020-02-01"),
        ("year,month,updated", "2020,1,2020-05-05,3\n2020,2,2020-05-05", "2020-02-29"),
        ("period", "2020M02", "2020-02-29"),
        ("period", "2020-01-06/2020-01-12", "2020-01-12"),
        ("ISO week", "202002", "2020-01-12"),
        ("iso_year,week,cases per week", "2020,W02,1", "2020-01-12"),
        ("MMWR Week,MMWR Year", "2,2020", "2020-01-11"),
        ("mmwr_week", "2/2020", "2020-01-11"),
    ],
)
def test_titles_say_what_the_numbers_are(titles, written, date):
    assert cells(read(f"{titles},I\n{written},3", DATED), "date")[-1] == date


def test_chosen_columns_are_read_by_their_titles_too():
    text = "week,year,doy,quarter,part,I\n2,2020,33,1,12,3\n3,2021,34,2,1,3"
    assert cells(read(text, DATED, time="week,year", weeks="iso"), "date")[0] == "2020-01-12"
    assert cells(read(text, DATED, time="year,doy"), "date")[0] == "2020-02-02"
    for titles in ("year,quarter", "year,part"):
        with refused("E412", "make a date"):
            read(text, DATED, time=titles)


def test_dates_win_over_a_counter_unless_they_cannot_serve():
    assert cells(read("day,date,I\n5,2020-01-01,3\n6,2020-01-09,4", SIR), "time") == [0, 8]
    assert cells(read("day,date,I\n5,01/02/2020,3\n6,02/03/2020,4", SIR), "time") == [5, 6]
    assert cells(read("day,date,I\n5,2020-01-01,3\n5.5,2020-01-01,4", SIR), "time") == [5, 5.5]
    assert cells(read("day,date,transition\n5,2020-01-01,infection", SIR), "time") == [5]


def test_a_counter_in_another_unit_is_converted():
    table = read("week,cases\n1,3\n2,4")
    assert cells(table, "time") == [7, 14] and warned(table, "each week", "7 days")
    with refused("E412", "could be the calendar's"):
        read("week,cases\n40,3\n41,4")


@pytest.mark.parametrize("weeks", [(51, 52, 1, 2), (2, 1, 53, 52)])
def test_weeks_that_pass_new_year_need_their_year(weeks):
    with refused("E412", "back to 1"):
        read("week,cases\n" + "".join(f"{week},1\n" for week in weeks), REPORTED + "time: {unit: week}")


def test_a_weeks_first_day_stands_for_its_last():
    table = read("week_start,cases\n2024-03-04,1\n2024-03-11,2", REPORTED + "time: {start: 2024-03-03}")
    assert cells(table, "time") == [7, 14] and warned(table, "stands at 2024-03-10")


def test_a_months_first_day_stands_for_its_last():
    assert cells(read("month,cases\n2024-01-01,1\n2024-02-01,2"), "date") == ["2024-01-31", "2024-02-29"]


def test_a_counter_that_starts_late_is_named_beside_the_dates():
    assert warned(read("day,date,I\n5,2020-01-01,3\n6,2020-01-02,4"), '--time "day"')
    assert not warned(read("day,date,I\n1,2020-01-01,3\n2,2020-01-02,4"), "--time")
    assert cells(read("day,extracted,I\n5,2020-01-01,3\n6,2020-01-01,4", DATED), "time") == [5, 6]


def test_a_bulletins_hour_does_not_change_its_day():
    text = "date,{}\n2020-03-01T18:00,1\n2020-03-02T17:00,2\n2020-03-03T17:00,3"
    assert cells(read(text.format("cases")), "time") == [1, 2, 3]
    assert cells(read(text.format("I")), "time") == pytest.approx([0, 23 / 24, 47 / 24])


def test_a_transitions_first_dated_row_is_not_lost():
    assert cells(read("date,infection\n2020-03-01,4\n2020-03-08,9"), "time") == [7, 14]
