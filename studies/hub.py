"""The bundled `respiratory` over the FluSight hub's season of 2023 to 2024, and on other seasons and countries."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import epispec
from studies.common import Findings, Runner, table

_KEYS = ["reference_date", "location", "horizon"]
_BASELINE = "FluSight-baseline"
_OTHERS = ("UMass-flusion", "FluSight-ensemble", "CU-ensemble", "PSI-PROF", _BASELINE)
_GERMANS = {"00-14": 11.7e6, "15-59": 47e6, "60+": 25e6}  # from the table's cases and incidences


def _pinball_scores(forecasts: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Of each forecast. Nothing here comes from epispec."""
    rows = forecasts.merge(truth.rename(columns={"date": "target_end_date", "value": "truth"}))
    level, found = rows["output_type_id"], {}
    for name, scale in {"wis": np.asarray, "wis_log": np.log1p}.items():
        miss = scale(rows["truth"]) - scale(rows["value"])
        found[name] = 2 * np.maximum(level * miss, (level - 1) * miss)
    for name, tail in {"in50": 0.25, "in95": 0.025}.items():
        is_out = (level == tail) & (rows["truth"] < rows["value"]) | (level == 1 - tail) & (
            rows["truth"] > rows["value"]
        )
        found[name] = 1 - is_out * level.nunique()
    return rows[_KEYS].assign(**found).groupby(_KEYS, as_index=False).mean()


def season_scores(folder: Path, **options: Any) -> pd.DataFrame:
    """Ours and the hub's models', on the targets that the hub scored outside the whole country."""
    rounds = pd.read_csv(folder / "rounds.csv")["reference_date"].tolist()
    reading = {"by": "location", "constants": folder / "locations.csv", "as_of": "as_of", "column": {"cases": "value"}}
    past = epispec.backtest(
        "respiratory", folder / "vintages.csv", **{"origins": rounds, "ahead": 21, **reading, **options}
    )
    theirs, truth = (pd.read_csv(folder / name, dtype={"location": str}) for name in ("scores.csv", "truth.csv"))
    ours = _pinball_scores(past.to_hubverse(), truth).assign(model="respiratory")
    theirs = theirs[(theirs["location"] != "US") & theirs["reference_date"].isin(ours["reference_date"])]
    return pd.concat([ours.merge(theirs.loc[theirs["model"] == _BASELINE, _KEYS]), theirs])


def season_row(scores: pd.DataFrame, model: str) -> list[object]:
    both = scores[scores["model"] == model].merge(
        scores[scores["model"] == _BASELINE], on=_KEYS, suffixes=("", "_flat")
    )
    relative = (both[name].mean() / both[f"{name}_flat"].mean() for name in ("wis_log", "wis"))
    return [f"`{model}`", f"{len(both):,}", *relative, both["in50"].mean(), both["in95"].mean()]


def _other_tables(data: Path) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame, str]]:
    """Each with its populations, and its origins."""
    folder = data / "flusight_2023"
    truth, places = (pd.read_csv(folder / name, dtype={"location": str}) for name in ("truth.csv", "locations.csv"))
    states = truth[truth["location"] != "US"].rename(columns={"value": "cases"})
    yield "US states' admissions, 2022 to 2023", states, places[["location", "population"]], "2022-10-15:2023-05-06:7"
    weeks = pd.read_csv(data / "surveillance" / "germany_rki_influenza.tsv", sep="\t")
    dates = pd.to_datetime(weeks["Meldewoche"] + "-7", format="%G-W%V-%u")
    ages = pd.DataFrame({"date": dates, "location": weeks["Altersgruppe"], "cases": weeks["Fallzahl"]})
    ages, sizes = ages[ages["location"].isin(_GERMANS)], pd.DataFrame(_GERMANS.items(), columns=["location", "N"])
    for year, first in ((2022, 9), (2023, 8), (2024, 6), (2025, 5)):
        origins = f"{year}-10-{first:02}:{year + 1}-04-30:7"
        yield f"Germany's cases in three age groups, {year} to {year + 1}", ages, sizes, origins


def run(runner: Runner) -> Findings:
    if runner.data is None:
        print("hub: skipped, since it needs --data", file=sys.stderr)
        return Findings({}, {})
    options = {
        "seed": runner.seed,
        "workers": runner.workers,
        "runs": runner.scaled(2000),
        "refit": 30 if runner.quick else 1,
    }
    scores, others = season_scores(runner.data / "flusight_2023", **options), []
    for name, counts, sizes, origins in _other_tables(runner.data):
        past = epispec.backtest(
            "respiratory", counts, by="location", constants=sizes, origins=origins, ahead=28, **options
        )
        keys = ("relative_wis_log", "relative_wis", "coverage_50", "coverage_95")
        others.append([name, f"{len(past.each):,}", *(past.overall[key].item() for key in keys)])
    header = ["Targets", "Relative score, log scale", "Relative score", "50% band held", "95% band held"]
    season = [season_row(scores, model) for model in ("respiratory", *_OTHERS)]
    return Findings({"hub": table(["Model", *header], season), "hub-others": table(["Table", *header], others)}, {})
