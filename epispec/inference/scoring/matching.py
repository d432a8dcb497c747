"""Joins each forecast to its truth, and scores those that can be scored."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from epispec.data.hub_forecasts import TASK
from epispec.data.hub_format import is_date
from epispec.dynamics.observations import usual_spacing
from epispec.errors import listed, quoted
from epispec.inference.scoring.rules import scores_of

if TYPE_CHECKING:
    import pandas as pd

GROUP = ["model", "target"]
NO_TRUTH = "no truth yet"

_POINT = ["target", "location", "target_end_date"]
_NEAR = 0.01  # of the spacing: times such as 1/52 are written to a few digits
_DAY = np.timedelta64(1, "D")


def _spacing(moments: Any) -> Any:
    distinct = np.unique(moments.dropna().to_numpy())
    if not is_date(distinct):
        return usual_spacing(distinct)
    return np.timedelta64(round(usual_spacing((distinct - distinct[:1]) / _DAY) * 86400), "s")


def completed(rows: "pd.DataFrame", truth: "pd.DataFrame") -> tuple["pd.DataFrame", list[str]]:
    """A hub may give only horizons, or only end dates. The truth's spacing then gives the other."""
    step, ends, horizons = _spacing(truth["target_end_date"]), rows["target_end_date"], rows["horizon"]
    if not step or not (ends.isna() != horizons.isna()).any():
        return rows, []
    length = f"{step / _DAY:g} days" if isinstance(step, np.timedelta64) else f"{step:g}"
    reckoned = rows["reference_date"] + horizons.where(horizons.abs() < 1e4) * step
    rows = rows.assign(
        target_end_date=ends.fillna(reckoned),
        horizon=horizons.fillna(np.ceil((ends - rows["reference_date"]) / step - 1e-4) + 0.0),
    )
    return rows, [f"some forecasts lack a horizon or an end date, so a horizon is taken as the truth's step, {length}"]


def aligned(truth: "pd.DataFrame", ends: "pd.Series") -> "pd.DataFrame":
    """The truth, with its times as the forecasts write them."""
    times, wanted = truth["target_end_date"], np.unique(ends.dropna().to_numpy())
    if not len(wanted) or not len(times):
        return truth
    if is_date(wanted):
        by_day = truth.assign(target_end_date=times.dt.floor("D"))
        is_daily = by_day.duplicated(_POINT).sum() == truth.duplicated(_POINT).sum()
        return by_day if is_daily and np.all(wanted.astype("datetime64[D]") == wanted) else truth
    nearest = wanted[np.searchsorted((wanted[1:] + wanted[:-1]) / 2, times)]
    reach = _NEAR * min((own for own in (_spacing(times), _spacing(ends)) if own), default=0)
    return truth.assign(target_end_date=np.where(np.abs(nearest - times) <= reach, nearest, times))


def _usual_levels(which: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The set that the most forecasts have; of two, the larger."""
    valid = np.flatnonzero((levels > 0) & (levels < 1))
    valid = valid[np.argsort(which[valid], kind="stable")]
    sets = Counter(
        map(frozenset, (own.tolist() for own in np.split(levels[valid], np.flatnonzero(np.diff(which[valid])) + 1)))
    )
    return np.array(sorted(max(sets, key=lambda own: (sets[own], len(own)))))


def _scored_group(rows: "pd.DataFrame", known: "pd.DataFrame", notes: list[str]) -> "pd.DataFrame":
    """One model's forecasts of one target. `reason` says why one has no scores."""
    which = rows.groupby(TASK, dropna=False).ngroup().to_numpy()
    tasks = rows[[*GROUP, *TASK]].iloc[np.unique(which, return_index=True)[1]].merge(known, "left", _POINT)
    given, values = rows["level"].to_numpy(), rows["value"].to_numpy()
    levels = _usual_levels(which, given)
    used, whose = np.isin(given, levels), " of ".join(quoted(own) for own in rows[GROUP[::-1]].iloc[0] if own)
    if not used.all():
        unused = listed((f"{own:g}" for own in np.unique(given[~used])), 5)
        notes.append(f"most forecasts of {whose or 'the target'} lack the levels {unused}, which are not scored")
    cells = (which[used], np.searchsorted(levels, given[used]))
    quantiles, highest = np.full((2, len(tasks), len(levels)), np.nan)
    np.fmin.at(quantiles, cells, values[used])
    np.fmax.at(highest, cells, values[used])
    if len(repeated := rows.loc[rows.duplicated([*TASK, "level", "value"]), "location"]):
        where = f"{len(repeated):,}, in {listed(map(quoted, repeated.unique()))}"
        notes.append(f"rows of {whose or 'the forecasts'} that repeat another exactly count once: {where}")
    truth = tasks["truth"].to_numpy(float)
    flaws = {
        "no date": tasks[["reference_date", "target_end_date"]].isna().any(axis=1),
        "two values for one level": (quantiles < highest).any(axis=1),
        "a missing level": ~np.isfinite(quantiles).all(axis=1) | (not len(levels)),
        "quantiles that fall as the level rises": (
            quantiles[:, 1:] < quantiles[:, :-1] - 1e-9 * abs(quantiles[:, 1:])
        ).any(axis=1),
        "a negative quantile": (quantiles < 0).any(axis=1),
        NO_TRUTH: ~np.isfinite(truth),
        "two values of the truth": tasks.pop("other_truth") > truth,
        "a negative truth": truth < 0,
    }
    reasons = np.select([np.asarray(own) for own in flaws.values()], list(flaws), "")
    if (good := reasons == "").any():
        for name, scores in scores_of(levels, quantiles[good], truth[good]).items():
            tasks.loc[good, name] = scores
    return tasks.assign(reason=reasons, levels=str(levels.tolist()))


@np.errstate(invalid="ignore", over="ignore")  # such a forecast is left out
def scored(rows: "pd.DataFrame", truth: "pd.DataFrame") -> tuple["pd.DataFrame", list[str]]:
    """A row for each forecast, and notes."""
    import pandas as pd

    rows, notes = completed(rows, truth)
    known = aligned(truth, rows["target_end_date"]).dropna(subset="target_end_date").groupby(_POINT)["truth"]
    known = known.agg(truth="min", other_truth="max").reset_index()
    return pd.concat([_scored_group(own, known, notes) for _, own in rows.groupby(GROUP)], ignore_index=True), notes
