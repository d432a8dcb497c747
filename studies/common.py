"""What the studies share: seeds, numbers of runs, and tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import epispec

SEED = 1
_QUICK_DIVISOR = 20


@dataclass(frozen=True)
class Findings:
    tables: dict[str, str]  # by the name in the page's marker comments
    figures: dict[str, Figure]  # by the stem of the file


@dataclass(frozen=True)
class Runner:
    """epispec's calls, seeded. Studies of one model with one seed see the same runs, so their comparison is paired."""

    quick: bool
    workers: int | None
    seed: int = SEED
    asked_runs: int | None = None  # in place of each study's own number
    data: Path | None = None  # the folder of public data

    def scaled(self, full: int) -> int:
        return max(2, full // _QUICK_DIVISOR) if self.quick else full

    def runs(self, full: int) -> int:
        return self.asked_runs or self.scaled(full)

    def study(self, model: Any, runs: int, seed: int = SEED, **options: Any) -> Any:
        return epispec.study(model, runs=self.runs(runs), seed=self._shifted(seed), workers=self.workers, **options)

    def simulate(self, model: Any, seed: int = SEED, **options: Any) -> Any:
        return epispec.simulate(model, seed=self._shifted(seed), workers=self.workers, **options)

    def _shifted(self, seed: int) -> int:
        """A study's own seed, moved by as much as the command's is from the default."""
        return seed + self.seed - SEED


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Markdown. Floats get three decimals."""

    def line(cells: Sequence[object]) -> str:
        return "| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |"

    return "\n".join([line(header), "|" + "---|" * len(header), *map(line, rows)])


def fitted(study: Any) -> str:
    """How many runs were fitted, and how many fits failed if any did."""
    counts = study.to_dict()
    return f"{counts['fitted']:,}" + (f" ({counts['failed']} failed)" if counts["failed"] else "")


def sir_values(size: int, r0: float = 1.5, d: float = 3) -> dict[str, float]:
    """For the bundled `sir`, with 1% infected at first."""
    return {"N": size, "I0": size / 100, "beta": r0 / d, "gamma": 1 / d}
