"""A workbook, through `read_data`. An input is its XML parts, each after a line that names it.

Changes to a zip file's own bytes would hardly ever get past its checksums. An input that names no part is such a file.
"""

import io
import re
import zipfile
from pathlib import Path

import epispec
from epispec.api import read_data  # noqa: F401 (imported here, so that they are instrumented)
from epispec.data.io import workbooks  # noqa: F401

_FRAME = """== _rels/.rels
<Relationships><Relationship Id="w" Type="x/officeDocument" Target="xl/workbook.xml"/></Relationships>
== xl/_rels/workbook.xml.rels
<Relationships>
<Relationship Id="a" Type="x/worksheet" Target="a.xml"/>
<Relationship Id="b" Type="x/worksheet" Target="/xl/b.xml"/>
<Relationship Id="s" Type="x/sharedStrings" Target="strings.xml"/>
<Relationship Id="f" Type="x/styles" Target="styles.xml"/>
</Relationships>
== xl/workbook.xml
<workbook><workbookPr date1904="0"/><sheets>
<sheet name="a" r:id="a"/>
<sheet name="b" r:id="b" state="hidden"/>
</sheets><calcPr fullCalcOnLoad="1"/></workbook>
== xl/strings.xml
<sst>
<si><t>date</t></si>
<si><r><t>in_</t></r><r><t>bed</t></r><rPh><t>x</t></rPh></si>
<si><t>house</t></si>
<si><t>N</t></si>
</sst>
== xl/styles.xml
<styleSheet><numFmts><numFmt numFmtId="164" formatCode="mmm-yy"/></numFmts><cellXfs>
<xf numFmtId="0"/>
<xf numFmtId="14"/>
<xf numFmtId="164"/>
</cellXfs></styleSheet>
== xl/b.xml
<worksheet><sheetData><row><c t="inlineStr"><is><t>old</t></is></c></row></sheetData></worksheet>
== xl/a.xml
"""
_LONG = """<row r="1"><c r="A1" t="s"><v>2</v></c><c r="B1" t="s"><v>0</v></c><c r="C1" t="s"><v>1</v></c></row>
<row r="3"><c r="A3" t="s"><v>3</v></c><c r="B3" s="1"><v>28512</v></c><c r="C3"><v>3</v></c></row>
<row r="4" hidden="1"><c r="B4" s="1"><v>28513.5</v></c><c r="C4"><f>C3+5</f><v>8</v></c></row>
<row r="5"><c r="B5" s="2"><v>28514</v></c><c r="C5" t="e"><v>#N/A</v></c><c r="D5" t="b"><v>1</v></c></row>
"""
_WIDE = """<row><c t="s"><v>2</v></c><c s="1"><v>28512</v></c><c t="d"><v>1978-01-23</v></c></row>
<row><c t="s"><v>3</v></c><c><v>3</v></c><c t="str"><f>B2</f><v></v></c></row>
<row><c t="s"><v>3</v></c><c><f>B2</f><v>1</v></c><c><v>2.5E1</v></c></row>
"""
_MERGED = '<mergeCells>\n<mergeCell ref="A3:A5"/>\n<mergeCell ref="B1:B2"/>\n</mergeCells>'
SEEDS = [
    f"{_FRAME}<worksheet><sheetData>\n{rows}</sheetData>\n{more}\n</worksheet>\n".encode()
    for rows, more in ((_LONG, _MERGED), (_WIDE, ""))
]
WORDS = [*"scvftbedn", "row", "is", "si", "str", "inlineStr", "hidden", "A1", "C3", "XFD1", "A1048576", "XFD1048576"]
WORDS += ["time", "year", "week", "Total", "=", "{line}", "yyyy", "[h]:mm", "<!DOCTYPE a>", "&amp;", "2958466"]


def run(data: bytes) -> None:
    if not _MODEL:
        _MODEL.append(epispec.load("boarding_school"))
    _, *pieces = re.split(rb"(?m)^== ([\w/.]+)\n", data)
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as book:
        for name, text in dict(zip(pieces[::2], pieces[1::2], strict=True)).items():
            book.writestr(name.decode(), text)
    Path("fuzzed.xlsx").write_bytes(packed.getvalue() if pieces else b"PK\x03\x04" + data)
    str(epispec.read_data(_MODEL[0], "fuzzed.xlsx", where={"house": "N"}, sum=True))


_MODEL: list[epispec.Model] = []
