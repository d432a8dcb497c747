"""Rows of the table, and their verdicts."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass


class InvalidMeasurement(Exception):
    """What was measured is not the work that the row names."""


@dataclass(frozen=True)
class Row:
    measure: str
    ours: str
    peer: str = ""
    ratio: str = ""
    target: str = ""
    verdict: str = ""


def at_most(measure: str, value: float, unit: str, limit: float) -> Row:
    return Row(measure, _figure(value, unit), target=f"≤ {limit:g} {unit}", verdict=_verdict(value <= limit))


def against(measure: str, ours: float, unit: str, peer: str, theirs: float | None, factor: float | None) -> Row:
    """Two costs, of which ours should be `factor` times smaller. `theirs` is None if the peer is not installed."""
    target = "" if factor is None else f"≥ {factor:g}×"
    if theirs is None:
        return Row(measure, _figure(ours, unit), f"{peer}: not installed", "", target, "not measured" if target else "")
    verdict = "" if factor is None else _verdict(theirs / ours >= factor)
    return Row(
        measure, _figure(ours, unit), f"{peer}: {_figure(theirs, unit)}", f"{theirs / ours:.2f}×", target, verdict
    )


def holds(measure: str, is_true: bool) -> Row:
    return Row(measure, "yes" if is_true else "no", target="yes", verdict=_verdict(is_true))


def skipped(measure: str, reason: str) -> Row:
    return Row(measure, reason, verdict="not measured")


def table(rows: Iterable[Row]) -> str:
    lines = [("measure", "ours", "peer", "ratio", "target", "result"), ("---",) * 6, *map(astuple, rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "**missed**"


def _figure(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if value >= 99.95 else f"{value:#.3g} {unit}"
