"""Writes a draft as YAML that a person might have written."""

import json
import re
import textwrap
from collections.abc import Mapping

from epispec.sbml.algebra import operands, total
from epispec.sbml.draft import Draft, Reaction
from epispec.sbml.formula_text import formula_text, number_text
from epispec.sbml.marks import USUAL_BOUNDS
from epispec.spec.formula import Formula, Name

_PLAIN_FORMULA = re.compile(r"(?:[\w(]|-\S)[\w ()+\-*/^.<>=!]*")


def spec_text(draft: Draft) -> str:
    lines = ["# Imported from SBML. Compartments hold the amounts of its species."]
    lines += [f"# {line}" for warning in draft.warnings for line in textwrap.wrap(_one_line(warning), 110)]
    lines.append(f"name: {_prose(draft.name)}")
    if _one_line(draft.description):
        lines.append(f"description: {_prose(draft.description)}")
    lines.append(f"time: {{unit: {_prose(draft.time_unit)}}}")
    if "N" not in draft.constants and draft.value(total(*draft.compartments.values())) == 0:
        lines.append("population: 1  # only a scale: every count starts at 0")
    sections = {
        "compartments": {name: _formula(count) for name, count in draft.compartments.items()},
        "latent": {
            name: _mapping({"start": _formula(start), "drift": _formula(draft.drifts[name])})
            for name, start in draft.starts.items()
        },
        "parameters": {name: _parameter(value, draft.bounds[name]) for name, value in draft.parameters.items()},
        "constants": {name: number_text(value) for name, value in draft.constants.items()},
        "definitions": {name: _formula(formula) for name, formula in draft.definitions.items()},
        "transitions": {name: _transition(reaction) for name, reaction in draft.transitions.items()},
    }
    for section, entries in sections.items():
        lines += [f"{section}:"] * bool(entries)
        for name, text in entries.items():
            remark = _one_line(draft.remarks.get(name, ""))
            lines.append(f"  {name}: {text}" + f"  # {remark}" * bool(remark))
    lines += ["events:"] * bool(draft.events)
    for event in draft.events:
        timing, counts = ({key: _formula(value) for key, value in own.items()} for own in (event.timing, event.counts))
        lines.append(f"  - {_mapping({**timing, 'set': _mapping(counts)})}")
    if draft.outputs:
        lines.append(f"outputs: [{', '.join(draft.outputs)}]")
    return "\n".join(lines) + "\n"


def _one_line(text: str) -> str:
    return " ".join("".join(character if character.isprintable() else " " for character in text).split())


def _prose(text: str) -> str:
    """Quoted unless it is one plain word, so that no name from the file is read as YAML or as a number."""
    line = _one_line(text)
    return line if re.fullmatch(r"[A-Za-z]\w*", line) and line != "null" else json.dumps(line, ensure_ascii=False)


def _formula(formula: Formula) -> str:
    text = formula_text(formula)
    return text if _PLAIN_FORMULA.fullmatch(text) else json.dumps(text)


def _mapping(fields: Mapping[str, object]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in fields.items()) + "}"


def _parameter(value: float, bounds: tuple[float, float]) -> str:
    if bounds == USUAL_BOUNDS:
        return number_text(value)
    return _mapping({"value": number_text(value), "bounds": f"[{', '.join(map(number_text, bounds))}]"})


def _transition(reaction: Reaction) -> str:
    changes, rate = reaction.changes, _formula(reaction.rate)
    ends = {end: name for end, wanted in (("from", -1), ("to", 1)) for name in changes if changes[name] == wanted}
    # `from` promises a rate of zero when it is empty, and SBML does not.
    vanishes = "from" not in ends or Name(ends["from"]) in operands(reaction.rate, "*")
    jump = ends if vanishes and len(ends) == len(changes) else {"change": _mapping(changes)}
    return _mapping({**jump, "rate": rate})
