"""The arguments and flags that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from epispec.errors import InputError, quoted


def text(name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help, show_default=False)


Model = Annotated[str, Argument(metavar="MODEL", help="A spec, a generated module, or a bundled spec's name.")]
Spec = Annotated[str, Argument(metavar="SPEC", help="A spec, or a bundled spec's name.")]
Data = Annotated[list[str], Argument(metavar="DATA...", help="Tables. Several are independent series.")]

Set = Annotated[list[str] | None, text("--set", "NAME=VALUE", "Change a parameter, a constant or N. Repeatable.")]
Fix = Annotated[list[str] | None, text("--fix", "NAME[=VALUE]", "Hold a parameter at a value. Repeatable.")]
Seed = Annotated[int | None, text("--seed", "N", "The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Write JSON.")]
Output = Annotated[str | None, Option("-o", "--output", metavar="FILE", help="Write here, not to standard output.")]
Plot = Annotated[str | None, text("--plot", "FILE", "Draw the result, as .png, .svg or .pdf.")]
Workers = Annotated[int | None, text("--workers", "K", "Cores to use. By default, all.")]
Dt = Annotated[float | None, text("--dt", "H", "The longest step of a simulator that takes steps.")]
Level = Annotated[float, Option("--level", metavar="P", help="The level of intervals and regions.")]
Until = Annotated[str | None, text("--until", "T", "The last time or date.")]
Every = Annotated[float | None, text("--every", "D", "The time between rows.")]
Times = Annotated[str | None, text("--times", "A,B,...", "The rows' times, in place of --every.")]
Method = Annotated[str | None, text("--method", "M", "The estimator. By default, chosen from the model and the data.")]
Runs = Annotated[int, Option("--runs", metavar="R", help="The number of runs.")]
Simulator = Annotated[str | None, text("--simulator", "M", "The simulator. By default ssa, or the one that suits.")]
Intervals = Annotated[str | None, text("--intervals", "KIND", "wald, profile, adjusted, bootstrap or moderate.")]
Replicates = Annotated[int, Option("--replicates", metavar="B", help="Refits in a bootstrap.")]
Alpha = Annotated[float, Option("--alpha", metavar="A", help="Moderate intervals reach N^(A - 1) to each side.")]
Test = Annotated[list[str] | None, text("--test", '"R0 > 1"', "The alternative to test. Repeatable.")]
Statistic = Annotated[str | None, text("--statistic", "KIND", "Of tests: lr, adjusted, wald or null.")]
Region = Annotated[
    str | None, text("--region", "A,B", "A joint region. A=1,B=2 also asks whether it holds that point.")
]
RegionKind = Annotated[str | None, text("--region-kind", "KIND", "normal, f, lr or adjusted.")]
Network = Annotated[str | None, text("--network", "EDGES", "A contact network: source, target, and optionally weight.")]
Nodes = Annotated[str | None, text("--nodes", "FILE", "Its nodes: id, and optionally state and multipliers.")]


def pairs(flag: str, given: list[str] | None, value_optional: bool = False) -> dict[str, Any]:
    """NAME=VALUE flags as a mapping. The function that takes it checks the values."""
    found: dict[str, str | None] = {}
    for pair in given or ():
        name, sign, value = (part.strip() for part in pair.partition("="))
        if not name or not (sign or value_optional):
            raise InputError("E200", f"{flag} cannot be {quoted(pair)}", f"Write {flag} name=value.")
        if name in found:
            raise InputError("E200", f"{flag} names {quoted(name)} twice", "Give it once.")
        found[name] = value if sign else None
    return found
