"""--by and --constants."""

import io
import logging

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import REPORTED, cli, model, refused, workbook, write

import epispec
from epispec.data.reading import read_sources
from epispec.data.table_options import TableOptions

SCALED = REPORTED.replace("S: 990", "S: N - 10") + "population: 1000\nconstants: {area: 1}\n"
GOOD = "place,date,cases\n01,2024-01-06,3\n01,2024-01-13,5\nNA,2024-01-13,7\nNA,2024-01-20,2\nNA,2024-01-27,4\n"


def read(spec, data, **options):
    return read_sources(spec, data, TableOptions.read({"by": "place"} | options))


def cases(counts):
    return {own.label: own.values[:, 0].tolist() for own in counts.series}


def test_labels_stay_text_from_every_source():
    spec, text = model(SCALED), GOOD + "1,2024-01-06,9\n,2024-01-06,8\n"
    frame = pd.read_csv(io.StringIO(text), dtype={"place": str}, keep_default_na=False)
    with open("t.xlsx", "wb") as file:
        file.write(workbook(a=[list(frame), *frame.to_numpy().tolist()]))
    for source in (write("t.csv", text), frame, "t.xlsx"):
        counts = read(spec, source)
        assert cases(counts) == {"01": [3, 5], "1": [9], "NA": [7, 2, 4]}
        assert "nothing under 'place' on line" in counts.notes[0]
        assert [own.times.tolist() for own in counts.series] == [[7, 14], [7], [7, 14, 21]]


def test_each_series_is_what_where_gives_in_any_order_of_the_rows():
    spec = model(SCALED)

    @settings(max_examples=25)
    @given(
        st.dictionaries(
            st.tuples(st.sampled_from(["b", "A", "10", "9", "09"]), st.integers(1, 6)), st.integers(0, 9), min_size=1
        ),
        st.randoms(),
    )
    def check(cells, random):
        rows = [(*key, value) for key, value in cells.items()]
        frame = pd.DataFrame(random.sample(rows, len(rows)), columns=["place", "time", "cases"])
        counts = read(spec, frame)
        assert list(cases(counts)) == [label for label in ("09", "9", "10", "A", "b") if label in {*frame["place"]}]
        assert cases(counts) == frame.sort_values("time").groupby("place")["cases"].agg(list).to_dict()

    check()


@pytest.mark.parametrize(
    ("rows", "code"),
    [
        ("X,2024-01-06,1\nX,2024-01-06,2", "E404"),
        ("X,2024-01-06,<5", "E403"),
        ("X,soon,1", "E403"),
        ("X,,1", "E403"),
        ("X,2024-01-06,1e200", "E406"),
        ("X,2024-01-06,0.2\nX,2024-01-13,0.4", "E418"),
        ("X,2024-01-06,", "E402"),
    ],
)
def test_a_bad_place_is_named_and_costs_the_others_nothing(rows, code):
    spec, (header, others) = model(SCALED), GOOD.split("\n", 1)
    counts = read(spec, write("t.csv", f"{header}\n{rows}\n{rows.replace('X', 'Y')}\n{others}"))
    assert cases(counts) == {"01": [3, 5], "NA": [7, 2, 4]}
    assert {label: fault.code for label, fault in counts.left_out.items()} == {"X": code, "Y": code}
    (note,) = counts.notes
    assert "place 'X' and 'Y' are left out" in note and counts.left_out["X"].hint in note
    with pytest.raises(epispec.InputError):
        read(spec, write("t.csv", f"{header}\n{rows}"))


def test_one_series_shows_how_the_dates_of_another_are_written():
    table = write("t.csv", "place,date,cases\na,01/02/2024,1\na,02/02/2024,2\nb,13/02/2024,3\nc,x,1")
    assert read(model(SCALED), table).series[0].times.tolist() == [1, 2]


def test_a_single_row_counts_the_period_of_the_others():
    spec = model(SCALED + "time: {start: 2023-12-02}")
    single = read(spec, write("t.csv", GOOD + "Z,2024-01-27,1")).series[-1]
    assert (single.times.tolist(), single.begins["cases"].tolist()) == ([56], [49])


def test_what_is_said_of_many_series_is_said_once(caplog):
    rows = "".join(f"p{at},2024-01-{day + at:02},{day - 2}\n" for at in range(9) for day in (1, 2, 3))
    with caplog.at_level(logging.INFO, "epispec"):
        (note,) = read(model(SCALED), write("t.csv", "place,date,cases\n" + rows)).notes
    assert note.startswith("place 'p0': t.csv: cases is negative on line 2") and "likewise for place 'p1'" in note
    assert sum("the model starts on" in line for line in caplog.messages) == 1


def test_sums_totals_spans_lists_and_wide_tables_are_split():
    spec = model(SCALED)
    wide = write("w.csv", "place,age,1/22/20,1/23/20,1/24/20\n01,x,1,3,7\n01,y,0,2,2\n02,x,1,1,4\n03,x,1,?!,2")
    counts = read(spec, wide, sum=True, cumulative="cases", since="2020-01-23")
    assert (cases(counts), list(counts.left_out)) == ({"01": [4, 4], "02": [0, 3]}, ["03"])
    listed = write("l.csv", "place,onset\na,2024-03-01\nb,2024-03-02\nb,2024-03-03\nb,2024-03-03\nc,never\nd,")
    counts = read(spec, listed, count={"cases": "onset"})
    assert (cases(counts), list(counts.left_out)) == ({"a": [1, 0, 0], "b": [1, 2]}, ["c", "d"])
    assert cases(read(spec, write("t.csv", GOOD), where={"place": "NA"}, until="2024-01-20")) == {"NA": [7, 2]}


def test_a_label_in_two_files_is_left_out():
    files = [write("a.csv", GOOD), write("b.csv", "place,date,cases\n01,2024-02-03,1\n00,2024-02-03,6")]
    counts = read(model(SCALED), [*files, write("c.csv", "place,date,cases\nq,x,1")])
    assert (list(cases(counts)), counts.left_out["01"].code) == (["00", "NA"], "E422")


def test_what_cannot_be_split_is_refused():
    spec = model(SCALED)
    with refused("E422", "--column run="):
        read(spec, write("t.csv", "place,time,transition\na,1,infection"))
    with refused("E422", '--where "run=0"'):
        read(spec, write("t.csv", "place,run,time,cases\na,0,1,1\na,1,2,1"))
    assert cases(read(spec, "t.csv", by="run")) == {"0": [1], "1": [1]}
    with refused("E200", "--by"):
        read(spec, "t.csv", time="place")
    with refused("E200", "--where"):
        read(spec, "t.csv", by=None, constants="t.csv")


def test_a_repeated_time_offers_the_flags_that_help():
    spec, text = (
        model(SCALED),
        "known,place,time,cases\n"
        + "".join(f"2024-01-0{day},{place},{time},1\n" for day in (1, 2) for place in "ab" for time in (1, 2)),
    )
    for where, flags in (({}, '--by "place" --as-of "known".'), ({"place": "a"}, 'add --as-of "known".')):
        with refused("E404", flags):
            read(spec, write("t.csv", text), by=None, where=where)


def test_each_series_has_its_own_constants():
    spec, table = model(SCALED), write("t.csv", GOOD + "".join(f"{label},2024-01-06,1\n" for label in ("07", *"abcde")))
    rows = ["01,5000,2", "NA,800,3", "7,900,1", "a,,1", "b,5,1", "c,9e3,1", "c,8e3,1", "d,?!,1"]
    text = "name,place,Population,area" + "".join(f"\nx,{row}" for row in rows)
    counts = read(spec.with_values({"N": 70}), table, constants=write("c.csv", text))
    assert [own.constants for own in counts.series] == [{"N": 5000, "area": 2}, {"N": 800, "area": 3}]
    codes = {label: fault.code for label, fault in counts.left_out.items()}
    assert codes == {"07": "E423", "a": "E423", "b": "E202", "c": "E423", "d": "E403", "e": "E423"}
    assert "leading zeros" in counts.left_out["07"].hint
    assert counts.notes[:2] == (
        "c.csv: columns not used: 'name'",
        "c.csv: each series takes N from here, and not from --set",
    )
    assert read(spec, table, by=None, where={"place": "NA"}, constants="c.csv").series[0].constants["N"] == 800
    for columns in ({"beta": 1, "N": 100}, {"size": 1}, {"N": 100, "population": 100}):
        with refused("E424"):
            read(spec, table, constants=pd.DataFrame({"place": ["01"], **columns}))


def test_labels_that_differ_only_in_spelling_find_their_constants_and_are_told_of():
    table = write("t.csv", "place,time,cases\nSu\u0308d,1,1\nsüd,2,1")
    counts = read(model(SCALED), table, constants=pd.DataFrame({"place": ["Süd"], "N": 50}))
    assert [own.constants for own in counts.series] == [{"N": 50}] * 2 and "separate series" in counts.notes[0]


def test_the_clean_table_keeps_the_labels_and_reads_back():
    spec = model(SCALED)
    write("t.csv", "place,time,S,I\n01,0,4990,10\n01,1,4980,15\n$x$,0,90,10\n$x$,1,85,9\nz,0,90,10\nz,1,95,1")
    write("c.csv", "place,N\n01,5000\n$x$,100\nz,100")
    ran = cli("data", "model.yaml", "t.csv", "--by", "place", "--constants", "c.csv", "-o", "clean.csv")
    assert ran.status == 0 and "place 'z' is left out" in ran.err and "population" not in ran.err
    again = epispec.read_data(spec, "clean.csv", by="place", constants="c.csv")
    assert again.to_frame().to_dict("list") == {
        "place": ["01", "01", "$x$", "$x$"],
        "time": [0, 1, 0, 1],
        "S": [4990, 4980, 90, 85],
        "I": [10, 15, 10, 9],
    }
    assert [axis.lines[0].get_ydata().tolist() for axis in again.plot().axes] == [[4990, 4980], [90, 85]]
