"""Workbooks: merged cells, formulas, hidden parts, formats, and damage."""

import datetime
import io
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import SIR, case, cells, read, refused, warned, workbook

import epispec
from epispec.data.io.sources import read_table

SHEET = "xl/worksheets/sheet1.xml"
ROWS = [["time", "cases"], [1, 3], [2, 8]]


def merged(rows, *ranges):
    return workbook(lambda book: [book["a"].merge_cells(own) for own in ranges], a=rows)


def rewritten(content, change):
    source, packed = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    with zipfile.ZipFile(packed, "w") as book:
        for name in source.namelist():
            book.writestr(name, change(name, source.read(name).decode()))
    return packed.getvalue()


def test_a_merged_label_belongs_to_each_of_its_rows():
    assert cells(read(case("tables/merged.xlsx"), "boarding_school", where={"house": "N"}), "in_bed") == [3, 8, 26, 76]
    rows = [["A title"], ["year", "month", "cases"], [2020, 11, 1], [None, 12, 2], [2021, 1, 3]]
    assert cells(read(merged(rows, "A1:C1", "A3:A4")), "date") == ["2020-11-30", "2020-12-31", "2021-01-31"]


def test_a_merged_count_is_refused_where_it_is_used():
    rows = [["time", "area", "cases", "I"], [1, "a", 3, 1], [2, "b", None, 2], [3, "b", 4, 3], [4, "c", 5, 4]]
    with refused("E419", "cell C3 is merged"):
        read(merged(rows, "C2:C3"), where={"area": "b"})
    with refused("E419", "D4"):
        read(merged(rows, "C4:D4"))
    assert cells(read(merged(rows, "C2:C3"), where={"area": "c"})) == [5]
    assert cells(read(merged(rows, "C2:C3"), SIR), "I") == [1, 2, 3, 4]


def test_merged_cells_can_make_one_header_of_two_rows():
    rows = [["time", "New", None, "Deaths"], [None, "cases", "all", "all"], [1, 3, 4, 5]]
    content = merged(rows, "A1:A2", "B1:C1")
    assert cells(read(content)) == [3] and cells(read(content, column={"cases": "Deaths all"})) == [5]
    groups = [[None, "North", None, "South"], ["time", *["cases", "deaths"] * 2], [1, 3, 4, 5, 6]]
    assert cells(read(merged(groups, "B1:C1", "D1:E1"), column={"cases": "South cases"})) == [5]


def test_a_formula_needs_its_stored_value():
    content = case("tables/formula.xlsx").read_bytes()
    with refused("E419", "cell D4", "save it"):
        read(content, "boarding_school")
    assert cells(read(content, "boarding_school", column={"in_bed": "boys"}), "in_bed") == [3, 7, 24, 70, 0]

    def stored(value, stale=True):
        def change(_, text):
            text = text.replace("<v />", f"<v>{value}</v>")
            return text if stale else text.replace('fullCalcOnLoad="1"', "")

        return cells(read(rewritten(content, change), "boarding_school"), "in_bed")[2:4]

    assert stored(26) == [26, 26] and stored(0, stale=False) == [0, 0]
    with refused("E419", "cell D4"):
        stored(0)


@pytest.mark.parametrize(
    ("rows", "cell"),
    [([*ROWS, ["=A3+1", "=B3"]], "4"), ([["area", datetime.date(2020, 1, 1), "=B1+1"], ["a", 1, 2]], "C1")],
)
def test_a_formula_for_a_time_needs_one_too(rows, cell):
    with refused("E419", f"{cell} has no stored value"):
        read(workbook(a=rows))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_on_request(state):
    def hide(book):
        book["old"].sheet_state, book.active = state, 1

    old = [["time", "cases", "I"], [1, 99, 1]]
    assert cells(read(workbook(hide, old=old, new=ROWS))) == [3, 8]
    assert cells(read(workbook(hide, old=old, new=ROWS), sheet="old")) == [99]
    with refused("E413", "'old' (hidden)", "--sheet"):
        read(workbook(hide, old=old, cover=[["Read me"]]))


def test_hidden_rows_are_read_and_named():
    table = read(workbook(lambda book: setattr(book["a"].row_dimensions[3], "hidden", True), a=ROWS))
    assert cells(table) == [3, 8] and warned(table, "hidden rows on line 3")


@pytest.mark.parametrize(
    ("shown", "date"), [("mmm-yy", "2020-02-29"), ('yyyy"d"mm', "2020-02-29"), ("d mmm", "2020-02-01")]
)
def test_a_cell_that_shows_a_month_is_one(shown, date):
    rows = [["date", "cases"], [datetime.date(2020, 2, 1), 3]]
    assert cells(read(workbook(lambda book: setattr(book["a"]["A2"], "number_format", shown), a=rows)), "date") == [
        date
    ]


def test_numbers_are_labels_as_they_are_shown_and_never_ambiguous():
    content = workbook(a=[["time", "code", "I"], [1.125, 12.1, "0,5"], [2, 12.1, 3], [2, 12.2, 4]])
    assert cells(read(content, where={"code": "12.1"}), "time") == [1.125, 2]


def test_shared_strings_and_prefixes_as_other_programs_write_them():
    strings = "<sst><si><r><t>ti</t></r><r><t>me</t></r></si><si><t>cases</t><rPh><t>x</t></rPh></si></sst>"
    sheet = (
        '<x:worksheet xmlns:x="y"><x:sheetData><x:row><x:c t="s"><x:v>0</x:v></x:c><x:c t="s"><x:v>1</x:v></x:c>'
        "</x:row><x:row><x:c><x:v>1</x:v></x:c><x:c><x:v>3E0</x:v></x:c></x:row></x:sheetData></x:worksheet>"
    )
    link = '<Relationship Id="s" Type="a/sharedStrings" Target="theme/theme1.xml"/>'
    parts = {SHEET: sheet, "xl/theme/theme1.xml": strings}
    content = rewritten(
        workbook(a=ROWS),
        lambda name, text: parts.get(name, text.replace("</Relationships>", link + "</Relationships>")),
    )
    assert cells(read(content)) == [3]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.none() | st.integers(-(10**12), 10**12) | st.floats(-1e20, 1e20),
            st.text("ab<&é 1", max_size=5),
            st.dates(datetime.date(1905, 1, 1), datetime.date(2100, 1, 1)),
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([openpyxl.utils.datetime.WINDOWS_EPOCH, openpyxl.utils.datetime.MAC_EPOCH]),
)
def test_cells_are_those_that_openpyxl_reads(rows, epoch):
    Path("t.xlsx").write_bytes(workbook(lambda book: setattr(book, "epoch", epoch), a=[[*"abc"], *rows]))
    table, (_, *expected) = read_table("t.xlsx", [*"abc"]), openpyxl.load_workbook("t.xlsx")["a"].values
    numbers = [None if number != number else number for number in table.numbers(0)]
    found = list(zip(numbers, table.texts(1), table.texts(2), strict=True))
    assert found == [(number, (text or "").strip(), str(date)[:10]) for number, text, date in expected]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(
    st.sampled_from([SHEET] * 4 + ["xl/workbook.xml", "xl/styles.xml", "xl/_rels/workbook.xml.rels"]),
    st.integers(0, 999),
    st.sampled_from(["", "0", "-1", "1e999", "nan", "A1", "XFD1048576", "A1:XFD1048576", "B9:A1", "s", "e", "<", "é"]),
)
def test_a_damaged_workbook_is_read_or_refused(part, at, new):
    def change(name, text):
        values = list(re.finditer(r'(?<==")[^"]*|(?<=>)[^<]+', text))
        old = values[at % len(values)]
        return text[: old.start()] + new + text[old.end() :] if name == part else text

    try:
        content = rewritten(case("tables/merged.xlsx").read_bytes(), change)
        assert cells(read(content, "boarding_school", where={"house": "N"}), "in_bed")
    except epispec.InputError as error:
        assert error.faults[0].place.file == "data.csv"
