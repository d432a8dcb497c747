"""Forecasts' scores beside a baseline's: what is left out, and the means."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.hub_forecasts import TASK
from epispec.data.hub_format import moment_text
from epispec.errors import InputError, listed, quoted, suggest
from epispec.inference.scoring.matching import GROUP, NO_TRUTH, scored
from epispec.inference.scoring.rules import COVERAGE, MAIN_COVERAGES

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("wis", "wis_log", "ae_median", *MAIN_COVERAGES)
_SHARED = ["target", "location", "reference_date", "target_end_date"]
_MOST_NAMED = 8


@dataclass(frozen=True, eq=False)
class Evaluation:
    each: "pd.DataFrame"  # a row for each forecast that is scored; the baseline's scores are NaN where it has none
    left_out: "pd.DataFrame"  # a row for each of the others, with its reason
    warnings: list[str]

    @property
    def has_baseline(self) -> bool:
        return "baseline_wis" in self.each

    @property
    def coverages(self) -> list[str]:
        """From the narrowest interval."""
        return sorted((name for name in self.each if name.startswith(COVERAGE)), key=width_of)

    def means(self, by: Sequence[str] = ()) -> "pd.DataFrame":
        """For each model and target. A relative score takes both means over the targets that the two share."""
        keys, each = [*GROUP, *by], self.each
        measures = list(dict.fromkeys([*MEASURES, *self.coverages]))
        groups = each.groupby(keys, dropna=False)
        table = groups[measures].mean()
        table.insert(0, "targets", groups.size())
        if self.has_baseline:
            shared = each[each["baseline_wis"].notna()].groupby(keys, dropna=False)
            theirs = shared[[f"baseline_{name}" for name in MEASURES]].mean().reindex(table.index)
            table["shared_targets"] = shared.size().reindex(table.index, fill_value=0)
            for name in ("wis", "wis_log"):
                divisor = theirs[f"baseline_{name}"]
                table[f"relative_{name}"] = shared[name].mean().reindex(table.index) / divisor.where(divisor > 0)
            table = table.join(theirs)
        return table.reset_index()


def width_of(coverage: str) -> float:
    """Of its interval, in percent."""
    return float(coverage.removeprefix(COVERAGE))


def read_excluded(exclude: Any, forecast: Collection[str], others: Collection[str] = ()) -> set[str]:
    """`forecast` and `others` are the locations that may be named."""
    locations = dict.fromkeys([*forecast, *others])
    given = (
        []
        if exclude is None
        else exclude
        if isinstance(exclude, Iterable) and not isinstance(exclude, str)
        else [exclude]
    )
    # A label may hold a comma itself.
    names = {part.strip() for own in map(str, given) for part in ([own] if own in locations else own.split(","))}
    for name in sorted(names.difference(locations)):
        raise InputError("E435", f"there is no location {quoted(name)} to exclude", suggest(name, locations))
    if names.issuperset(forecast):
        raise InputError("E435", "every location is excluded", "Keep at least one.")
    return names


def evaluate(rows: "pd.DataFrame", truth: "pd.DataFrame", baseline: "pd.DataFrame | None" = None) -> Evaluation:
    """The baseline's rows are those of one model."""
    tasks, warnings = scored(rows, truth)
    each, left_out = tasks[tasks["reason"] == ""], tasks.loc[tasks["reason"] != "", [*GROUP, *TASK, "reason"]]
    each = each.reindex(columns=list(dict.fromkeys([*GROUP, *TASK, "truth", *MEASURES, *each.columns])))
    warnings += [_left_out_text(reason, own, tasks, truth) for reason, own in left_out.groupby("reason", sort=False)]
    if baseline is not None:
        theirs = scored(baseline, truth)[0].query("reason == ''").drop_duplicates(_SHARED, keep=False)
        theirs = theirs.set_index(_SHARED).reindex(columns=[*MEASURES, "levels"]).add_prefix("baseline_")
        each = each.merge(theirs.reset_index(), "left", _SHARED)
        is_shared = each["baseline_wis"].notna()
        if (each.pop("baseline_levels") != each["levels"])[is_shared].any():
            warnings.append("the baseline has other levels than the forecasts, so their scores are not quite alike")
        if not is_shared.all():
            warnings.append(
                f"the baseline has no score for {(~is_shared).sum():,} of the {len(each):,} targets, which are in no "
                f"relative score: {_named(each[~is_shared], tasks)}"
            )
    each = each.drop(columns=["reason", "levels"]).reset_index(drop=True)
    return Evaluation(each, left_out.reset_index(drop=True), warnings)


def _named(some: "pd.DataFrame", tasks: "pd.DataFrame") -> str:
    """Their dates and places, and their models and targets where there are several."""
    parts = []
    for key in GROUP:
        if tasks[key].nunique() > 1:
            parts.append(f"{key} {listed(map(quoted, some[key].unique()), _MOST_NAMED)}")
    places = some["location"].unique()
    is_everywhere = len(places) == tasks["location"].nunique() > _MOST_NAMED
    parts.append("in every location" if is_everywhere else f"in {listed(map(quoted, places), _MOST_NAMED)}")
    if ends := [moment_text(own) for own in np.unique(some["target_end_date"].dropna().to_numpy())]:
        parts.append(f"for {listed(ends)}" if len(ends) <= 4 else f"for {len(ends)} times from {ends[0]} to {ends[-1]}")
    return ", ".join(parts)


def _left_out_text(reason: str, some: "pd.DataFrame", tasks: "pd.DataFrame", truth: "pd.DataFrame") -> str:
    text = f"left out {len(some):,} of {len(tasks):,} forecasts with {reason}: {_named(some, tasks)}"
    return text + (_unknown_places(some, truth) if reason == NO_TRUTH else "")


def _unknown_places(tasks: "pd.DataFrame", truth: "pd.DataFrame") -> str:
    """Labels are text, but a spreadsheet or pandas may have made 01 into 1."""
    known = set(truth["location"].unique())
    if not known or not (unknown := [own for own in tasks["location"].unique() if own not in known]):
        return ""
    bare = {own.lstrip("0"): own for own in known}
    twins = [f", but it has {quoted(bare[own.lstrip('0')])}" for own in unknown if own.lstrip("0") in bare]
    text = f". The truth has no location {listed(map(quoted, unknown), _MOST_NAMED)}"
    return text + (f"{twins[0]}: read labels as text" if twins else "")


def require_scores(evaluation: Evaluation, truth: "pd.DataFrame") -> None:
    if len(evaluation.each):
        return
    reasons, hint = "; ".join(own for own in evaluation.warnings if own.startswith("left out")), "Mend them."
    if NO_TRUTH in set(evaluation.left_out["reason"]):
        times = np.unique(truth["target_end_date"].dropna().to_numpy())
        span = f"runs from {moment_text(times[0])} to {moment_text(times[-1])}" if len(times) else "has no values"
        hint = f"The truth {span}. Give one with the forecasts' locations and end dates, once it is published."
    elif "two values of the truth" in reasons:
        hint = "Choose the truth's rows with --where, or name its places with --by, or its versions with --as-of."
    raise InputError("E436", f"no forecast can be scored: {reasons}", hint)
