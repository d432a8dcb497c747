"""`--by`: a table as many series, where a fault in one costs the others nothing."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from epispec.data.io.frames import FRAME
from epispec.data.io.table import Table
from epispec.data.remarks import by_cause, left_out_notes, named
from epispec.data.series import Counts, Series
from epispec.errors import Fault, InputError, Place, quoted
from epispec.support.names import folded
from epispec.support.notes import held_back

_AMBIGUOUS = "E412"  # a matter of the whole file, which one flag settles
_MOST_CAUSES = 10

T = TypeVar("T")


def label_order(label: str) -> tuple[list[tuple[int, str]], str]:
    """By the alphabet, with 2 before 10."""
    parts = (part.lstrip("0") for part in re.split(r"([0-9]+)", label.casefold()))
    return [(at % 2 * len(part), part) for at, part in enumerate(parts)], label


def loose_label(label: str) -> str:
    """Without its case and spacing, and however its accents are encoded."""
    return folded(unicodedata.normalize("NFKC", label))


def labelled(table: Table) -> np.ndarray:
    """A mask of the rows that belong to a series. The others get a note."""
    if table.by is None:
        return np.ones(len(table), bool)
    title, has_label = quoted(table.header[table.by]), table.texts(table.by) != ""
    advice = " (pandas reads a label NA as blank, unless it is given keep_default_na=False)" * (table.file == FRAME)
    if not has_label.any():
        raise InputError("E422", f"no row has a label under {title}", "Give --by another column.", table.place())
    if not has_label.all():
        table.notes.append(
            f"{table.file}: there is nothing under {title} on {table.lines_text(np.flatnonzero(~has_label))}, so "
            f"those rows are left out. Give each its label{advice}"
        )
    if (run := table.find("run")) is not None:
        labels, runs = table.texts(table.by)[has_label], table.texts(run)[has_label]
        if len(set(zip(labels, runs, strict=True))) > len(set(labels)):
            hint = f'Choose one run, as in --where "run={runs[0]}"; or give --by a column that tells all series apart.'
            raise InputError("E422", f"both {title} and 'run' split the table into series", hint, table.place())
    return has_label


def screened(table: Table, read: Callable[[Table], T], left_out: dict[str, Fault]) -> tuple[np.ndarray, T]:
    """The rows of the series whose cells can be read, and those cells. The other series go to `left_out`.

    The rows are read together, since one series may show how another's dates and numbers are written.
    """
    if table.by is None:
        return np.arange(len(table)), read(table)
    labels, is_first = table.texts(table.by), True
    while True:
        rows = np.flatnonzero([label not in left_out for label in labels])
        if not len(rows):
            raise NoSeries
        try:
            return rows, read(table.rows(rows))
        except InputError as error:
            if (fault := error.faults[0]).code == _AMBIGUOUS:
                raise
            found = _faults_alone(table.rows(rows), read) if is_first else {}
            if not found and fault.place and fault.place.line:
                found = dict.fromkeys(labels[table.lines == fault.place.line], fault)
            is_of_all = len(found) == len(set(labels[rows])) and not (fault.place and fault.place.line)
            if is_of_all or not found.keys() - left_out.keys():
                raise
            left_out |= found
            is_first = False


class NoSeries(Exception):
    """A table has none left, though another may."""


def _faults_alone(table: Table, read: Callable[[Table], object]) -> dict[str, Fault]:
    faults: dict[str, Fault] = {}
    for label, rows in table.groups(table.by):
        with held_back():
            try:
                read(replace(table.rows(rows), notes=[]))
            except InputError as error:
                faults |= {} if error.faults[0].code == _AMBIGUOUS else {label: error.faults[0]}
    return faults


def one_panel(by: str, parts: Sequence[tuple[str, Counts]], notes: Sequence[str]) -> Counts:
    """From what each file holds."""
    series, left_out, files = dict[str, Series](), dict[str, Fault](), dict[str, str]()
    for file, part in parts:
        series |= {own.label: own for own in part.series}
        left_out |= part.left_out
        for label in (*(own.label for own in part.series), *part.left_out):
            if label in files:
                hint = "Join its rows in one table, or give it another label in one of them."
                left_out[label] = Fault("E422", f"the label is also in {files[label]}", hint, Place(file))
            files[label] = file
    kept = tuple(series[label] for label in sorted(series.keys() - left_out.keys(), key=label_order))
    spellings = Counter(map(loose_label, files))
    if alike := sorted((label for label in files if spellings[loose_label(label)] > 1), key=label_order):
        notes = [*notes, f"{named(by, alike, 10)} are separate series. If some are one place, spell them alike"]
    return without(Counts(kept, tuple(notes), by), left_out)


def without(counts: Counts, faults: Mapping[str, Fault]) -> Counts:
    """With these series left out as well, and named in the notes. It is an error if none is left."""
    assert counts.by is not None
    faults = {label: faults[label] for label in sorted(faults, key=label_order)}
    if not (kept := tuple(own for own in counts.series if own.label not in faults)):
        causes = [(labels, faults[labels[0]]) for labels in by_cause(faults)[:_MOST_CAUSES]]
        raise InputError.of(
            replace(fault, message=f"no series is left; {named(counts.by, labels, 3)}: {fault.message}")
            for labels, fault in causes
        )
    notes = (*counts.notes, *left_out_notes(counts.by, faults))
    return replace(counts, series=kept, notes=notes, left_out={**counts.left_out, **faults})
