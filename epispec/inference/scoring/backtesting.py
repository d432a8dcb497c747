"""A backtest as a whole: its locations and truth, its rounds' scores, and their warnings in short."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from epispec.data.hub_format import moment_text
from epispec.data.series import Series
from epispec.errors import EpispecError, InputError, listed, quoted
from epispec.inference.scoring.evaluation import Evaluation, evaluate
from epispec.inference.scoring.grid import grids_of
from epispec.inference.scoring.hub_table import Fan, Target, hub_frame, values_of
from epispec.inference.scoring.rounds import Round
from epispec.model import Model

if TYPE_CHECKING:
    import pandas as pd

_MOST_KINDS = 8  # of the fits' warnings
_FIGURE = re.compile(r"(?<![\w'\[])-?\d[\d,.]*(?:e[-+]?\d+)?(?![\w'\]])")  # and not a label


def location_namer(series: Sequence[Series], lone: str) -> Callable[[Series], str]:
    """A series' name must not depend on which others have begun, so it is never their number."""
    labels = [own.label for own in series]
    if len(series) == 1 or (all(labels) and len(set(labels)) == len(labels)):
        return lambda own: own.label or lone

    def by_file(own: Series) -> str:
        return f"{Path(place.file).stem if (place := own.place(0)) else ''} {own.label}".strip()

    if len(set(map(by_file, series))) < len(series):
        hint = "Put them in one table, with a column of places, and name that with --by."
        raise InputError("E435", "the series have no names that tell them apart", hint)
    return by_file


def truth_of(model: Model, series: Sequence[Series], locations: Sequence[str], target: Target) -> "pd.DataFrame":
    import pandas as pd

    rows = {
        "target": target.name,
        "location": np.repeat(np.array(locations, dtype=object), [len(own.times) for own in series]),
        "target_end_date": np.concatenate(
            [
                grid.as_written(grid.moments(own.times))
                for grid, own in zip(grids_of(model, series), series, strict=True)
            ]
        ),
        "truth": np.concatenate([values_of(own, target.column) for own in series]),
    }
    return pd.DataFrame(rows).dropna(subset="truth")


@dataclass(frozen=True, eq=False)
class Season:
    """The rounds that were played, of `planned`, and what they are scored against."""

    rounds: list[Round]
    planned: int
    target: Target
    levels: Sequence[float]
    truth: "pd.DataFrame"
    excluded: Collection[str]

    def require_forecasts(self) -> None:
        """The last origin had the most data, so its failure says the most."""
        if not any(own.fans for own in self.rounds):
            last = self.rounds[-1]
            assert last.failure is not None
            fault = last.failure.faults[0]
            message = f"no origin gave a forecast. At {moment_text(last.origin)}: {fault.message}"
            raise type(last.failure)(fault.code, message, fault.hint, fault.place)

    def table(self, fans_in: Callable[[Round], list[Fan]] = lambda own: own.fans) -> "pd.DataFrame":
        """In the hubverse format."""
        import pandas as pd

        rounds = [own for own in self.rounds if any(len(fan.steps) for fan in fans_in(own))]
        parts = [hub_frame(fans_in(own), own.origin, self.target.name, self.levels) for own in rounds]
        return pd.concat(parts, ignore_index=True) if parts else self.table().iloc[:0]

    def evaluation(self, name: str) -> Evaluation:
        """`name` is the model's."""
        ours, flat = (self._to_score(table, name) for table in (self.table(), self.table(lambda own: own.baselines)))
        return evaluate(ours, self.truth, flat)

    def _to_score(self, table: "pd.DataFrame", name: str) -> "pd.DataFrame":
        kind = self.truth["target_end_date"].dtype
        rows = table[~table["location"].isin(self.excluded)].rename(columns={"output_type_id": "level"})
        return rows.astype({"reference_date": kind, "target_end_date": kind, "value": float}).assign(model=name)

    def warnings(self, said: Collection[str]) -> list[str]:
        """Each kind once, with the origins that had it. Those that are `said` already are left out."""
        rounds = self.rounds
        found = [f"the backtest was interrupted, and holds only its first {len(rounds)} of {self.planned} origins."]
        found *= len(rounds) < self.planned
        for what, failures in (
            ("there is no forecast", [(own, own.failure) for own in rounds]),
            ("the fit failed and the last good one is used", [(own, own.failed_fit) for own in rounds]),
        ):
            kinds = _kinds((own, _cause(error)) for own, error in failures if error)
            found += [f"{what} at {self._origins(those, 30)}: {text}" for text, those in kinds]
        places: dict[tuple[str, str], list[str]] = {}
        for location in dict.fromkeys(location for own in rounds for location in own.lacking):
            those = [own for own in rounds if location in own.lacking]
            places.setdefault((self._origins(those), those[0].lacking[location]), []).append(quoted(location))
        for (when, cause), names in places.items():
            found.append(f"there is no forecast for {listed(names, 60)} at {when}" + f": {cause}" * bool(cause))
        kinds = _kinds((own, text) for own in rounds if own.fans for text in own.warnings if text not in said)
        found += [f"at {self._origins(those)}: {text}" for text, those in kinds[:_MOST_KINDS]]
        if len(kinds) > _MOST_KINDS:
            found.append(f"the fits gave {len(kinds) - _MOST_KINDS} more kinds of warning. The JSON has each origin's.")
        return found

    def _origins(self, rounds: Sequence[Round], most: int = 3) -> str:
        names = [moment_text(own.origin) for own in rounds]
        if len(names) <= most:
            return f"origin{'s' * (len(names) > 1)} {listed(names, most)}"
        return f"{len(names)} of {len(self.rounds)} origins, first at {names[0]}"


def _cause(error: EpispecError) -> str:
    return f"{error.faults[0].message} ({error.faults[0].code})"


def _kinds(texts: Iterable[tuple[Round, str]]) -> list[tuple[str, list[Round]]]:
    """Texts that differ only in their figures are one kind, shown by the first. The commonest kind comes first."""
    kinds: dict[str, tuple[str, list[Round]]] = {}
    for own, text in texts:
        _, rounds = kinds.setdefault(_FIGURE.sub("#", text), (text, []))
        rounds += [own] * (not rounds or rounds[-1] is not own)
    return sorted(kinds.values(), key=lambda kind: -len(kind[1]))
