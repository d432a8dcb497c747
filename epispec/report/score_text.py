"""Scores as text."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from epispec.data.hub_format import moment_text
from epispec.inference.scoring.evaluation import MEASURES, Evaluation, width_of
from epispec.inference.scoring.rules import MAIN_COVERAGES
from epispec.report.text import aligned, number_text

_TITLES = {"wis": "WIS", "wis_log": "log WIS", "ae_median": "median's error"}
_RELATIVE = {"relative_wis": "relative", "relative_wis_log": "relative log"}
_MOST_IN_FULL = 3  # models and targets, with their rows by horizon and location


def group_name(model: str, target: str) -> str:
    return ": ".join(filter(None, (model, target))) or "forecasts"


def _share(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.3f}"


def _label(value: Any) -> str:
    text = value if isinstance(value, str) else moment_text(value)
    return text if text.isprintable() else repr(text)


def _columns(evaluation: Evaluation) -> dict[str, tuple[str, Callable[[float], str]]]:
    held = [name for name in evaluation.coverages if evaluation.each[name].notna().any()]
    coverages = list(MAIN_COVERAGES) if set(held) >= set(MAIN_COVERAGES) or not held else held[-3:]
    columns: dict[str, tuple[str, Callable[[float], str]]] = {"targets": ("targets", "{:,}".format)}
    columns |= {name: (title, lambda value: number_text(value, 4)) for name, title in _TITLES.items()}
    columns |= {name: (f"in {width_of(name):g}%", _share) for name in coverages}
    return columns | {name: (title, _share) for name, title in _RELATIVE.items() if evaluation.has_baseline}


def _as_baseline(row: Mapping[str, Any]) -> dict[str, Any]:
    return {"targets": row["shared_targets"], **{name: row[f"baseline_{name}"] for name in MEASURES}}


def score_text(evaluation: Evaluation, breakdowns: Mapping[str, str]) -> str:
    """`breakdowns` maps columns to their titles."""
    if not len(evaluation.each):
        return "No forecast can be scored yet."
    columns, overall = _columns(evaluation), evaluation.means().to_dict("records")

    def table(title: str, rows: Sequence[tuple[str, Mapping[str, Any]]]) -> list[list[str]]:
        cells = [[name, *(text(row.get(key, math.nan)) for key, (_, text) in columns.items())] for name, row in rows]
        return [[title, *(heading for heading, _ in columns.values())], *cells, [""] * (len(columns) + 1)]

    named = [(_label(group_name(row["model"], row["target"])), row) for row in overall]
    beside = [("baseline", _as_baseline(overall[0]))] if evaluation.has_baseline and len(named) == 1 else []
    lines = table("", [*named, *beside])
    for name, whole in named if len(named) <= _MOST_IN_FULL else ():
        for key, title in breakdowns.items():
            means = evaluation.means([key])
            own = means[(means["model"] == whole["model"]) & (means["target"] == whole["target"])].to_dict("records")
            lines += table(f"{name}, {title}" if len(named) > 1 else title, [(_label(row[key]), row) for row in own])
    notes = ["WIS is the mean weighted interval score, and log WIS the same on log(1 + x). Lower is better."]
    notes += ["A relative score is that mean over the baseline's, on the same targets."] * evaluation.has_baseline
    notes += ["The JSON and the CSV have the scores by horizon and location."] * (len(named) > _MOST_IN_FULL)
    if reasons := evaluation.left_out["reason"].value_counts(sort=False).to_dict():
        notes.append(f"Left out: {'; '.join(f'{count:,} with {reason}' for reason, count in reasons.items())}.")
    return "\n".join([aligned(lines), *notes])
