"""What is said of many series: each thing once, with the names of those that it concerns."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

from epispec.errors import Fault, listed, quoted

_FIGURES = re.compile(r"e[-+]\d+|[-\d.,:()\s]|\b(and|more|lines?)\b")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_MOST_NAMED = 60  # of the series that are left out


def named(by: str, labels: Iterable[str], most: int = 5) -> str:
    return f"{by} {listed(map(quoted, labels), most)}"


def merged(by: str, said: Mapping[str, Iterable[str]]) -> list[str]:
    """`said` has every series, by label. Remarks that differ only in their figures become one."""
    alike = defaultdict[str, dict[str, list[str]]](dict)
    for label, remarks in said.items():
        for remark in dict.fromkeys(remarks):
            alike[_FIGURES.sub("", remark)].setdefault(remark, []).append(label)
    found = []
    for group in alike.values():
        remark = max(group, key=lambda text: len(group[text]))
        labels = group.pop(remark)
        others = dict.fromkeys(label for own in group.values() for label in own)
        if len(labels) == len(said) > 1 and not others:
            found.append(remark)
        else:
            likewise = f" (likewise for {named(by, others)})" if others else ""
            found.append(f"{named(by, labels)}: {remark.removesuffix('.')}{likewise}" + "." * remark.endswith("."))
    return found


def by_cause(faults: Mapping[str, Fault]) -> list[list[str]]:
    """The labels, in groups whose faults differ only in their figures and quotations."""
    alike = defaultdict[tuple[str, str], list[str]](list)
    for label, fault in faults.items():
        alike[fault.code, _FIGURES.sub("", _QUOTED.sub("", fault.message))].append(label)
    return list(alike.values())


def left_out_notes(by: str, faults: Mapping[str, Fault]) -> list[str]:
    notes = []
    for labels in by_cause(faults):
        fault = faults[labels[0]]
        verb = "is left out:" if len(labels) == 1 else f"are left out. For {quoted(labels[0])}:"
        place = f"{fault.place}: " if fault.place else ""
        notes.append(f"{named(by, labels, _MOST_NAMED)} {verb} {place}{fault.message} ({fault.code}). {fault.hint}")
    return notes
