"""The .xlsx format (ECMA-376), as a stream of rows of text.

openpyxl's streaming mode shows neither merged cells nor hidden rows, nor a formula beside its value.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS, STRIP_RE, is_date_format, is_timedelta_format
from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from epispec.data.io.numerals import written
from epispec.errors import InputError, Place
from epispec.support.delimited import clean

MOST_CELLS = 10_000_000
_MOST_UNPACKED = 300_000_000
_MOST_ELEMENTS = 5 * MOST_CELLS  # of XML, in one part
_MOST_RECORDS = 1_000_000  # merged ranges, styles or sheets
_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384
_CHUNK = 1 << 16
_LONGEST_TAG = 1 << 22
_CELL_TAGS = [opening + tag for opening in (b"<", b":") for tag in (b"c ", b"c/", b"si>")] + [b"<c>"]
_MERGED_TAG = re.compile(rb"""<(?:\w+:)?mergeCell\s[^<>]*?ref\s*=\s*["']([A-Z]+)(\d+):([A-Z]+)(\d+)["']""")

Element = tuple[str, dict[str, str] | str]  # a tag with its attributes where it opens, or its text where it closes


class Merged(NamedTuple):
    """Lines count from 1, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


@dataclass(frozen=True)
class Sheet:
    title: str
    part: str
    is_hidden: bool


@dataclass
class SheetRow:
    line: int
    is_hidden: bool
    cells: list[str] = field(default_factory=list)
    formulas: dict[int, str | None] = field(default_factory=dict)  # by column: the stored value, if there is one


class Workbook:
    """A damaged file raises whatever the readers of zip, XML and numbers do."""

    def __init__(self, content: bytes, file: str) -> None:
        self.file, self.archive = file, zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in self.archive.infolist()) > _MOST_UNPACKED:
            raise self.too_large(f"the workbook unpacks to more than {_MOST_UNPACKED / 1e6:g} MB")
        main = dict(self._related("").values())["officeDocument"]
        related, records = self._related(main), self._records(main)
        self._parts, settings = dict(related.values()), dict(records)
        self._epoch = MAC_EPOCH if _is_true(settings.get("workbookPr", {}).get("date1904")) else WINDOWS_EPOCH
        self.awaits_calculation = _is_true(settings.get("calcPr", {}).get("fullCalcOnLoad"))
        self.sheets = [
            Sheet(own["name"], related[own["id"]][1], own.get("state", "visible") != "visible")
            for tag, own in records
            if tag == "sheet" and related.get(own.get("id", ""), "?")[0] == "worksheet"
        ]
        if len({sheet.part for sheet in self.sheets}) < len(self.sheets):
            raise ValueError("two sheets are one part")

    def too_large(self, message: str) -> InputError:
        return InputError("E002", message, "Save the sheet as CSV.", Place(self.file))

    def survey(self, part: str) -> list[Merged]:
        """Checks the size of a part, far faster than it could be parsed, and finds its merged ranges."""
        cells, elements, merged, rest = 0, 0, list[Merged](), b""
        with self.archive.open(part) as stream:
            while text := rest + (chunk := stream.read(_LONGEST_TAG)):
                cut = max(0, text.rfind(b"<")) if chunk and b"<" in chunk else len(text)
                text, rest = text[:cut], text[cut:]
                cells, elements = cells + sum(map(text.count, _CELL_TAGS)), elements + text.count(b"<")
                for left, top, right, bottom in _MERGED_TAG.findall(text) if b"mergeCell" in text else ():
                    merged.append(Merged(int(top), int(bottom), _column(left.decode()), _column(right.decode())))
                if cells > MOST_CELLS or elements > _MOST_ELEMENTS or len(merged) > _MOST_RECORDS:
                    raise self.too_large(f"the sheet has more than {MOST_CELLS:,} cells, or too much else")
        return merged

    def rows(self, sheet: Sheet, most_bytes: int = _MOST_UNPACKED) -> Iterator[SheetRow]:
        """Those that hold anything. A formula with no value shows as '='."""
        row, column, cell, seen = SheetRow(0, False), -1, dict[str, str](), 0
        for tag, content in self._elements(sheet.part, most_bytes):
            if isinstance(content, dict):
                if tag == "c":
                    cell = content
                    column = _column(cell["r"].rstrip("0123456789")) if "r" in cell else column + 1
                elif tag == "row":
                    line, column = int(content.get("r", row.line + 1)), -1
                    if not row.line < line <= _LAST_ROW:
                        raise ValueError("the rows are out of order")
                    row = SheetRow(line, _is_true(content.get("hidden")))
            elif tag in ("v", "f", "is"):
                cell[f"<{tag}>"] = content
            elif tag == "c":
                self._put(row, column, cell)
            elif tag == "row" and row.cells:
                if (seen := seen + len(row.cells)) > MOST_CELLS:
                    raise self.too_large(f"the sheet has more than {MOST_CELLS:,} cells")
                yield row

    def _put(self, row: SheetRow, column: int, cell: dict[str, str]) -> None:
        kind, value = cell.get("t", "n"), cell.get("<is>", cell.get("<v>"))
        text = self._text(kind, value, int(cell.get("s") or 0)) if value else ""
        if "<f>" in cell:
            is_stored = bool(value) or (kind == "str" and value is not None)
            text, row.formulas[column] = (text, value) if is_stored else ("=", None)
        if text:
            if not len(row.cells) <= column < _LAST_COLUMN:
                raise ValueError("the cells are out of order")
            row.cells += [*[""] * (column - len(row.cells)), text]

    def _text(self, kind: str, value: str, style: int) -> str:
        if kind == "s":
            return self._strings[int(value)]
        if kind != "n":
            return str(value == "1") if kind == "b" else clean(value)
        if not (shown := self._date_styles.get(style)):
            return value if value.isdigit() else written(float(value))
        try:
            moment = from_excel(float(value), self._epoch).isoformat()
        except (OverflowError, ValueError):
            return "#VALUE!"
        return moment[:7] if shown == "month" and "-" in moment else moment.removesuffix("T00:00:00")

    @cached_property
    def _strings(self) -> list[str]:
        self.survey(part := self._parts["sharedStrings"])
        return [clean(text) for tag, text in self._elements(part) if tag == "si" and isinstance(text, str)]

    @cached_property
    def _date_styles(self) -> dict[int, str | None]:
        """Whether each style shows a day or only a month."""
        records = self._records(self._parts["styles"]) if "styles" in self._parts else []
        tags = [tag for tag, _ in records]
        start = tags.index("cellXfs") if "cellXfs" in tags else len(tags)
        codes = dict.fromkeys((*range(27, 32), 36, *range(50, 52), 54, 57, 58), "yyyy-mm-dd")  # East Asian
        codes |= BUILTIN_FORMATS
        codes |= {int(own["numFmtId"]): own["formatCode"] for tag, own in records[:start] if tag == "numFmt"}
        styles = (own for tag, own in records[start:] if tag == "xf")
        return {at: _shown_by(codes.get(int(own.get("numFmtId", 0)), "")) for at, own in enumerate(styles)}

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """By their ids, the kinds and the names of the parts that this one refers to."""
        folder, name = posixpath.split(part)
        return {
            own["Id"]: (
                own["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join("/", folder, own["Target"]))[1:],
            )
            for tag, own in self._records(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _records(self, part: str) -> list[tuple[str, dict[str, str]]]:
        records = []
        for tag, attributes in self._elements(part):
            if isinstance(attributes, dict):
                records.append((tag, {name.rpartition(":")[2]: own for name, own in attributes.items()}))
                if len(records) > _MOST_RECORDS:
                    raise self.too_large(f"the workbook has more than {_MOST_RECORDS:,} styles, names or sheets")
        return records

    def _elements(self, part: str, most_bytes: int = _MOST_UNPACKED) -> Iterator[Element]:
        events = _Events()
        with self.archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                yield from events.of(chunk)
                if stream.tell() > most_bytes:
                    return
        yield from events.of(b"")


class _Events:
    """Parses XML piece by piece. The text of a string is that of its runs, without any phonetic guide."""

    def __init__(self) -> None:
        self.found: list[Element] = []
        self.text = self.runs = self.before_guide = ""
        self.depth = self.unparsed = 0
        self.parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text, parser.CharacterDataHandler = True, self._add_text
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.StartDoctypeDeclHandler = self._refuse  # its entities could expand without end

    def of(self, chunk: bytes) -> list[Element]:
        if b"\0" in chunk:  # UTF-16, in which the survey would find nothing
            self._refuse()
        self.found = []
        self.parser.Parse(chunk, not chunk)
        self.unparsed = 0 if self.found else self.unparsed + len(chunk)
        if self.unparsed > _LONGEST_TAG or self.depth > 100:
            self._refuse()
        return self.found

    def _refuse(self, *_: object) -> None:
        raise ValueError("no spreadsheet writes such XML")

    def _add_text(self, text: str) -> None:
        self.text += text

    def _open(self, name: str, attributes: dict[str, str]) -> None:
        tag, self.text = name.rpartition(":")[2], ""
        self.depth += 1
        if tag == "rPh":
            self.before_guide = self.runs
        self.found.append((tag, attributes))

    def _close(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        self.depth -= 1
        if tag == "t":
            self.runs += self.text
        elif tag == "rPh":
            self.runs = self.before_guide
        elif tag in ("si", "is"):
            self.found.append((tag, self.runs.replace("_x000D_", "")))
            self.runs = ""
        else:
            self.found.append((tag, self.text))


def _is_true(attribute: str | None) -> bool:
    return attribute in ("1", "true")


def _column(letters: str) -> int:
    return column_index_from_string(letters) - 1


def _shown_by(code: str) -> str | None:
    if not is_date_format(code) or is_timedelta_format(code):
        return None
    letters = set(STRIP_RE.sub("", code.split(";")[0]).lower())
    return "month" if "m" in letters and not letters & set("dhs") else "day"
