import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SIR, cli, model, shared, workbook, write

import epispec
from epispec.data.io import dates

CASES = "observations:\n  cases: {distribution: poisson, mean: incidence(infection)}\n"
CLEAN = "time,cases\n0.5,12\n1,1234\n1.5,\n2,7\n"


def read(content, spec=SIR + CASES, **options):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return epispec.read_data(model(spec), "data.csv", **options).to_frame()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("Fälle in Österreich\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        "sep=;\nTIME ; Cases\n0,5 ; 12\n1;1.234\n1,5;NA\n2;7",
        'Weekly report,\n,\ntime,cases\n2,7\n1,"1,234"\n\n0.5,12\n1.5,X\nTotal,1253\n\nSource: the ministry, 2020\n',
        "# made by a script\n,time,cases\n0,0.5,12.0\n1,1.0,1 234\n2,1.5,n/a\n3,2.0,7.0\n* provisional",
        "A table\n\n| **time** | `cases` |\n|:--|--:|\n| 0.5 | 12 |\n| 1 | 1,234 |\n| 1.5 | |\n| 2 | 7 |\n",
        " time | cases\n------+------\n  0.5 |    12\n    1 |  1234\n  1.5 |\n    2 |     7\n(4 rows)\n",
        workbook(
            notes=[["read me"]], data=[["Title"], [], ["time", "cases"], [0.5, 12], [1, 1234], [1.5, None], [2, "7"]]
        ),
    ],
    ids=range(13),
)
def test_an_untidy_file_is_the_clean_one(content):
    assert read(content).equals(read(CLEAN))
    assert read(CLEAN)["cases"].tolist() == [12, 1234, pd.NA, 7]


@pytest.mark.parametrize(
    "written",
    [
        ("2020-03-01", "2020-03-15"),
        ("01.03.2020 00:00:00", "15.03.2020 00:00:00"),
        ("1/3/2020", "15/3/2020"),
        ("03/01/20", "03/15/20"),
        ("1 Mar 2020", "15-Mar-20"),
        ('"March 1, 2020"', '"Sun, 15 March 2020"'),
        ("20200301", "20200315"),
        ("2020/3/1", "2020-03-15T00:00:00Z"),
        ("2020-W09", "2020W11"),
    ],
)
def test_dates_as_people_write_them(written):
    found = read("Date,cases\n{},3\n{},4".format(*written), SIR + CASES + "time: {start: 2020-02-23, unit: week}")
    assert found["time"].tolist() == [1, 3] and found["date"][1] == pd.Timestamp("2020-03-15")


@given(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)))
def test_iso_weeks_are_those_of_the_standard_library(day):
    year, week, weekday = day.isocalendar()
    assert dates.week_end(year, week, "iso") == day + datetime.timedelta(7 - weekday)


@pytest.mark.parametrize(
    ("content", "words", "option", "last"),
    [
        ("date,cases\n03/04/2020,1\n04/04/2020,2\n05/04/2020,3", "--dates", {"dates": "dmy"}, [95, 3]),
        ('time,cases\n1,12\n2,"1,234"', "--decimal", {"decimal": "."}, [2, 1234]),
        ("time;cases\n1;12\n2;1.234", "--decimal", {"decimal": ","}, [2, 1234]),
        ("year,week,cases\n2020,1,5\n2020,2,6", "--weeks", {"weeks": "sunday"}, [10, 6]),
        ("date,area,cases\n2020-01-02,A,1\n2020-01-02,B,2", '--where "area=A"', {"where": {"area": "b"}}, [1, 2]),
        ("when,cases\n1,5", "--time", {"time": "when"}, [1, 5]),
        ("time,Fallzahl\n1,5", "--column cases=", {"column": {"cases": "Fallzahl"}}, [1, 5]),
        (workbook(a=[["time", "cases"], [1, 1]], b=[["time", "cases"], [1, 2]]), "--sheet", {"sheet": "b"}, [1, 2]),
    ],
    ids=range(8),
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, words, option, last):
    spec = SIR + CASES + "time: {start: 2020-01-01}"
    with pytest.raises(epispec.InputError, match=words):
        read(content, spec)
    assert read(content, spec, **option)[["time", "cases"]].iloc[-1].tolist() == last


def test_cumulative_counts():
    totals = "time,cases\n7,5\n14,9\n21,\n28,30\n35,31"
    assert read(totals, cumulative="cases")["cases"].tolist() == [5, 4, pd.NA, pd.NA, 1]
    assert read(totals, cumulative="cases", since=14, until=28)["cases"].tolist() == [4, pd.NA, pd.NA]
    spec = SIR + CASES.replace("n)}", "n), period: since_previous}")
    assert read(totals, spec, cumulative="cases")["cases"].tolist() == [5, 4, pd.NA, 21, 1]


def test_unused_columns_are_listed_with_a_near_match():
    ran = cli("data", write("model.yaml", SIR + CASES), write("data.csv", "time,I,casses,note\n1,5,2,x"))
    assert ran.out == "time,I\n1.0,5\n" and "'casses' (did you mean 'cases'?) and 'note'" in ran.err


def test_without_a_start_date_incidence_begins_one_period_before_the_first_row():
    assert read("date,cases\n2020-01-08,1\n2020-01-15,2\n2020-01-29,2")["time"].tolist() == [7, 14, 28]
    frame = pd.DataFrame({"I": [10, 12]}, pd.to_datetime(["2020-01-08", "2020-01-15"]))
    assert epispec.read_data("sir", frame).to_frame()["time"].tolist() == [0, 7]


def test_a_line_list_with_dates_reads_back_from_its_clean_form():
    write("people.csv", "ID;onset;r\n=Anna;01.03.2020;04.03.2020\nBob;02.03.2020;\nCleo Marie;;")
    assert cli("data", "sir", "people.csv", "--column", "I=onset", "-o", "clean.csv").status == 0
    assert Path("clean.csv").read_text() == "time,node,from,to\n0.0,'=Anna,S,I\n1.0,Bob,S,I\n3.0,'=Anna,I,R\n"
    assert epispec.fit("sir", "clean.csv").loglik == epispec.fit("sir", "people.csv", column={"I": "onset"}).loglik


def test_the_agency_files():
    spec = model(SIR + CASES.replace("n)}", "n), period: since_previous}"))

    def agency(file, title, **options):
        return epispec.read_data(spec, shared(f"surveillance/{file}"), column={"cases": title}, **options).to_frame()

    austria = agency("austria_ages_covid_timeline.csv", "AnzahlFaelle", where={"Bundesland": "Wien"})
    assert (len(austria), austria["cases"].sum(), set(np.diff(austria["time"]))) == (120, 3752, {1})
    assert agency(
        "austria_ages_covid_timeline.csv", "AnzahlFaelleSum", where={"Bundesland": "Wien"}, cumulative="cases"
    ).equals(austria)
    germany = agency("germany_rki_influenza.tsv", "Fallzahl", where={"Altersgruppe": "00+"})
    assert (len(germany), germany["cases"].sum(), set(np.diff(germany["time"]))) == (338, 1_368_191, {7})
    usa = agency("us_cdc_ilinet.csv", "ILITOTAL", weeks="sunday")
    assert (len(usa), usa["date"][0], set(np.diff(usa["time"]))) == (26, pd.Timestamp("2024-10-05"), {7})
    assert agency("us_cdc_ilinet.csv", "ILITOTAL").equals(usa.drop(columns="date"))
    who = agency("who_ebola_2014_country_timeseries.csv", "Cases_Guinea", time="Date")
    assert (who["date"][0], who["cases"].iloc[-1], np.ptp(who["time"])) == (pd.Timestamp("2014-03-22"), 2776, 289)
    whole = agency("austria_ages_covid_timeline.csv", "AnzahlFaelle", where={"Bundesland": "Österreich"})
    assert agency("austria_ages_covid_timeline.csv", "AnzahlFaelle", sum=True).equals(whole)
    assert agency("germany_rki_influenza.tsv", "Fallzahl", sum=True).equals(germany)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.integers(0, len(CLEAN)), st.integers(0, 5), st.text(',;"\n\t -.e1/W#', max_size=5))
def test_a_damaged_table_is_read_or_refused(at, cut, inserted):
    try:
        assert np.all(np.diff(read(CLEAN[:at] + inserted + CLEAN[at + cut :])["time"]) > 0)
    except epispec.InputError as error:
        assert error.faults[0].place.file == "data.csv"
