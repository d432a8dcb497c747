"""Whole commands on two cores, for the bundled `respiratory` and the FluSight hub's 52 places."""

import json
import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import command, machine
from benchmarks.rows import InvalidMeasurement, Row, at_most, skipped
from benchmarks.timing import best_seconds, timed

_ROOT = Path(__file__).parent.parent.parent
_HUB = _ROOT.parent / "shared" / "data" / "flusight_2023"
_ROUND, _SEASON = "2023-11-04", "2023-10-14:2024-04-27:7"  # the first has 90 weeks before it
_SHARED = "reported: {"


def _written(folder: Path, name: str, versions: pd.DataFrame, copies: int = 1) -> list[str]:
    """The arguments that name the tables. A copy of a place has its counts with Poisson noise."""
    places, random = (
        pd.read_csv(_HUB / "locations.csv", dtype=str)[["location", "population"]],
        np.random.default_rng(1),
    )
    tables = [versions, *(versions.assign(value=random.poisson(versions["value"])) for _ in range(copies - 1))]
    for kind, parts in (("counts", tables), ("places", [places] * copies)):
        whole = pd.concat(own.assign(location=own["location"] + "'" * at) for at, own in enumerate(parts))
        whole.to_csv(folder / f"{name}_{kind}.csv", index=False)
    options = ["--by", "location", "--column", "cases=value", "--workers", "2"]
    return [str(folder / f"{name}_counts.csv"), "--constants", str(folder / f"{name}_places.csv"), *options]


def _fit(spec: str, tables: list[str], output: Path, places: int) -> int:
    """The peak resident bytes of its largest process."""
    done = command.run("fit", spec, *tables, "-o", str(output), under=command.METERED)
    if len(json.loads(output.read_text())["series"]) != places:
        raise InvalidMeasurement(f"the fit of {spec} left out some of the {places} places")
    return int(done.stdout)


def measure(folder: Path) -> Iterator[Row]:
    if not _HUB.exists() or len(machine.CORES) < 2 or os.name != "posix":
        yield skipped("52 places", "needs the public data, two cores and POSIX")
        return
    versions = pd.read_csv(_HUB / "vintages.csv", dtype={"location": str}).query("location != 'US'")
    known, saved = versions[versions["as_of"] <= _ROUND], folder / "fit.json"
    week = [*_written(folder, "week", known), "--as-of", "as_of"]
    ahead = ["--fit", str(saved), "--format", "hubverse", "--reference-date", _ROUND, "-o", str(folder / "round.csv")]
    with machine.pinned(2):
        works = (
            partial(_fit, "respiratory", week, saved, 52),
            partial(command.run, "forecast", "respiratory", *week, *ahead),
        )
        fit, forecast = best_seconds(*works, rounds=2)
        yield at_most("52 places by 90 weeks, `fit`, two cores", fit, "s", 10)
        yield at_most("52 places, `forecast`, two cores", forecast, "s", 5)

        season = [*_written(folder, "season", versions), "--as-of", "as_of", "--origins", _SEASON, "--ahead", "21"]
        seconds, done = timed(partial(command.run, "backtest", "respiratory", *season, "--json"))
        if any(own["error"] or own["locations"] != 52 for own in json.loads(done.stdout)["origins"]):
            raise InvalidMeasurement("a round of the season lacks its fit or a place")
        yield at_most("52 places, `backtest` of 29 rounds, two cores", seconds, "s", 180)

        own_spec, text = folder / "own.yaml", (_ROOT / "specs" / "respiratory.yaml").read_text()
        own_spec.write_text(text.replace(_SHARED, f"{_SHARED}per_series: true, ", 1))
        latest = known.drop_duplicates(["location", "date"], keep="last").drop(columns="as_of")
        few, many = (_written(folder, f"times{copies}", latest, copies) for copies in (1, 10))
        for kind, spec in {"": "respiratory", ", with a `per_series` parameter": str(own_spec)}.items():
            _fit(spec, few, saved, 52)  # fills the cache
            small, large = (timed(partial(_fit, spec, own, saved, count)) for own, count in ((few, 52), (many, 520)))
            yield at_most(f"Ten times the places{kind}, time", large[0] / small[0], "times", 12)
            yield at_most(f"Ten times the places{kind}, peak memory", large[1] / small[1], "times", 12)
