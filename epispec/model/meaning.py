"""Whether the spec that a fit stored means the same as a model's, however either is laid out."""

import json
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from epispec.errors import InputError
from epispec.model.loading import spec_of
from epispec.model.model import Model
from epispec.spec.limits import SPEC_BYTES
from epispec.support.cache import digest

if TYPE_CHECKING:
    from epispec.spec.types import Input, Spec


def stored_spec(model: Model) -> dict[str, Any]:
    """Plain JSON. Each input has the last time of each of its curves, by which later rows are told from the old."""
    return {
        "text": model.spec_text,
        "tables": {name: _content(name, text) for name, text in model.tables.items()},
        "inputs": [_extent(model, number) for number in range(model.metadata.timing.inputs)],
    }


def difference(model: Model, stored: Mapping[str, Any]) -> str | None:
    """None if `stored` means the same model, else a phrase for what differs. An input's table may have grown."""
    text, digests, extents = _checked(stored)
    present = {name: _content(name, own) for name, own in model.tables.items()}
    if text == model.spec_text and digests == present:
        return None
    from epispec.spec.parts import first_difference
    from epispec.spec.reader import read_spec

    by_content = {content: name for name, content in present.items()}  # a file may have been renamed
    changed = [name for name, content in digests.items() if content not in by_content]
    by = [own["column"] for own in extents if own["column"]]

    def open_table(name: str) -> tuple[str, str]:
        return name, model.tables[by_content.get(digests[name], name)]

    for name in (name for name in changed if name not in present):
        return f"the table {name}"
    try:
        old = read_spec(text, "the stored spec", open_table, by)
    except InputError:
        if changed:  # the old text need not suit the new table
            return f"the table {changed[0]}"
        raise
    for name in changed:
        lines = _old_lines(old, name, extents)
        if lines is None or _content(name, model.tables[name], lines) != digests[name]:
            return f"the table {name}"
    return first_difference(old, spec_of(model, by))


def _content(name: str, text: str, lines: Collection[int] | None = None) -> str:
    """A digest of the cells, on these lines or on all. The order of a table's rows never matters."""
    from epispec.spec.tables import read_sheet

    sheet = read_sheet(name, text)
    return digest(json.dumps([sheet.header, sorted(row for line, row in sheet.rows if lines is None or line in lines)]))


def _extent(model: Model, number: int) -> dict[str, Any]:
    curves = model.metadata.curves.get(number)
    size, series = (curves.size, curves.series) if curves else (1, ())
    ends = {
        label: [float(model.curve(number, at * size + cell)[0, -1]) for cell in range(size)]
        for at, label in enumerate(series or [""])
    }
    return {"column": curves.column if curves else "", "ends": ends}


def _old_lines(spec: "Spec", table: str, extents: list[Any]) -> set[int] | None:
    """All but the later rows and the new series. None unless inputs read the table, and agree on which those are."""
    found = [_lines_within(own, extent) for own, extent in zip(spec.inputs, extents, strict=True) if own.file == table]
    return found[0] if found and all(lines == found[0] for lines in found) else None


def _lines_within(table: "Input", extent: Mapping[str, Any]) -> set[int] | None:
    if (table.series_column or "") != extent["column"]:
        return None
    lines: set[int] = set()
    for at, label in enumerate(table.series or [""]):
        for curve, end in zip(
            table.curves[at * table.size :][: table.size], extent["ends"].get(label, ()), strict=False
        ):
            lines.update(line for time, line in zip(curve.times, curve.lines, strict=True) if time <= end)
    return lines


def _checked(stored: Mapping[str, Any]) -> tuple[str, dict[str, str], list[Any]]:
    text, digests, extents = stored["text"], stored["tables"], stored["inputs"]
    is_sound = (
        isinstance(text, str)
        and len(text) <= SPEC_BYTES + 1
        and isinstance(digests, Mapping)
        and all(isinstance(own, str) for pair in digests.items() for own in pair)
        and isinstance(extents, list)
        and all(isinstance(own["column"], str) and isinstance(own["ends"], Mapping) for own in extents)
    )
    if not is_sound:
        raise ValueError("the stored spec is damaged")
    return text, dict(digests), extents
